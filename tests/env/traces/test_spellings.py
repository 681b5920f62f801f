"""The ways in which people's programs write the same table."""

import re

import pytest

from dispatch_env import InputError, load_trace
from logs import JOBS, read, written

pytestmark = pytest.mark.usefixtures("here")

PLAIN = "arrival,size\n10,1\n11.5,2\n14,3\n"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "arrival,size\r\n10,1\r\n11.5,2\r\n14,3",
        "arrival,size\r10,1\r11.5,2\r14,3",
        "\ufeff Size , ARRIVAL \n1, 10\n\n2, 11.5\n,\n3, 14\n\x1a",
        "arrival;size\n10;1\n11.5;2\n14;3\n",
        "arrival|size|\n10|1|\n11.5|2|\n14|3|\n",
        "  arrival   size\n       10      1\n     11.5\t2\n       14      3\n",
        'name\tarrival\tsize\n"a\tb"\t-2\t1\nc\t-0.5\t2e0\nd\t+2\t"3"\n',
        'note,arrival,size\n"two\nlines",10,1\n"say ""hi""",11.5,2\n5" disk,14,3\n',
        "arrival,size\n14,3\n10,1\n11.5,2\n",
        ",,,\n,arrival,,size\n,10,,1\n,,,\n,11.5,,2,,\n,14,,3\n",
        'Jobs of "May, 2024\nsize,3\n# by size; arrival in s\n\n' + PLAIN,
        "sep=;\narrival;size\n10;1\n11,5;2\n14;3\n",
        "# arrival size\n1.0e+01 1\n1.15e+01 2\n# a break\n1.4e+01 3\n",
        'arrival,size\n10,1\n"11,5",2\n14,3\n',
        "arrival size\n10 1\n11,5 2\n14 3\n",
        "arrival;size\n999,5;1\n1.001;2\n1.003,5;3\n",
        'arrival,size\n999.5,1\n"1,001",2\n"1,003.5",3\n',
        "arrival;size\n999,5;1\n1 001;2\n1\xa0003,5;3\n",
        "arrival\tsize\n1'000\t1\n1'001.5\t2\n1’004\t3\n",
        "arrival;size\n−2;1\n−0,5;2\n2;3\n",
    ],
)
def test_ordinary_spellings_give_the_same_jobs(text):
    assert read(text) == JOBS


@pytest.mark.parametrize(
    "text",
    [
        "a,10,1\nb,11.5,2\nc,14,3\n",
        "# made on 2024-05-01\nMy jobs\n\na b;10;1\nc;11,5;2\nd e;14;3\n",
        "a 10 1\nb 11,5 2\nc 14 3\n",
        "Jobs\nwho,when,what\na,10,1\nb,11.5,2\nc,14,3\n",
        "Exported,2024-05-01\nwho,when,what\na,10,1\nb,11.5,2\nc,14,3\n",
        '["a", 10, 1]\n["b", 11.5, 2]\n["c", 14, 3]\n',
    ],
)
def test_columns_go_by_number_with_or_without_a_header(text):
    assert read(text, time=2, size="3") == JOBS


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((each, "größe") for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(
            ("cp1252", "größe"),
            ("cp1250", "délka úlohy ř"),
            ("cp1251", "размер"),
            ("cp932", "表示"),
        ),
    ],
)
def test_any_encoding_is_read_with_its_names(encoding, name):
    assert read(PLAIN.replace("size", name), encoding, size=name.upper()) == JOBS


def test_a_code_page_is_noticed_far_down_and_reported_as_a_guess():
    text = "arrival,size,who\n" + "0,1,a\n" * 800_000 + "1,1,Hyytiä\n"
    trace = load_trace(written(text, "cp1252"), job_class="who")
    assert (trace.class_names, trace.source["encoding"]) == (("Hyytiä", "a"), "cp1252 (a guess)")


def test_a_stray_byte_does_not_spoil_the_rest_of_utf_8():
    assert read(PLAIN.replace("size", "größe").encode() + b"# \xff\n", size="größe") == JOBS


def test_a_column_that_could_have_either_mark_follows_the_others():
    assert read("arrival;size\n0;1.250\n0,5;2\n") == ([0, 0.5], [1250, 2])
    assert read("arrival;size\n0;1,250\n0.5;2\n") == ([0, 0.5], [1250, 2])
    assert read("arrival;size\n0;1,250\n0,5;2\n") == ([0, 0.5], [1.25, 2])
    assert read("arrival,size\n0,1.250\n1,2\n") == ([0, 1], [1.25, 2])


@pytest.mark.parametrize(
    ("text", "flag", "readings"),
    [
        ("arrival;size\n0;1,250\n", "decimal", {"point": 1250, "comma": 1.25}),
        ("arrival;size\n0;1.250\n", "decimal", {".": 1.25, ",": 1250}),
        ('arrival,size\n0,"1,250"\n', "decimal", {"point": 1250, "comma": 1.25}),
    ],
)
def test_an_ambiguous_number_names_the_flag_that_settles_it(text, flag, readings):
    with pytest.raises(InputError, match=f"line 2, column 'size'.*--{flag}"):
        read(text)
    assert {word: read(text, **{flag: word})[1][0] for word in readings} == readings


def test_the_header_and_the_delimiter_can_be_given():
    assert read("0,1\n10,1\n11.5,2\n14,3\n", time=0, size=1, header=1) == JOBS
    assert read("a;b,10,1\nc;d,11.5,2\ne;f,14,3\n", time=2, size=3, delimiter=",") == JOBS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "the file is empty"),
        ("arrival,size\n", {}, "no jobs"),
        ("arrival,size\n0,0\n", {}, "no jobs, since all rows were skipped: 1 (size 0)"),
        ("arrivals,size\n0,1\n", {}, "Did you mean 'arrivals'?"),
        ("arrival,tokens\n0,1\n", {}, "name its size column with --size"),
        ("0,1\n2,3\n", {}, "no header, so give the number of its time column"),
        (PLAIN, {"size": 3}, "no column 3"),
        (PLAIN, {"size": "arrival"}, "cannot be both"),
        (PLAIN, {"header": 9}, "line 9 is empty"),
        ("arrival,size,size\n0,1,2\n", {}, "2 columns are called 'size'"),
        ("arrival,size\n0,1\n1,big\n", {}, "line 3, column 'size': 'big' is not a finite number"),
        ('Title\n\narrival,size,x\n0,1,"a\nb"\n\n1,big,c\n', {}, "line 7, column 'size'"),
        ("0,big\n1,1\n2,2\n3,3\n", {"time": 1, "size": 2}, "line 1, column '2': 'big'"),
        ("arrival,size\n0,nan\n", {}, "line 2, column 'size': 'nan' is not a finite number"),
        ("arrival,size\n0,1_0\n", {}, "'1_0' is not a finite number"),
        ("arrival,size\n0,1e999\n", {}, "'1e999' is not a finite number"),
        ("arrival,size\ninf,1\n", {}, "line 2, column 'arrival'"),
        ("arrival;size\n0;1,5\n1;2.5\n", {}, "line 3, column 'size': '2.5' is no number with a"),
        ("arrival,size\n0,5,1,5\n", {}, "line 2: 4 cells under a header of 2"),
        ("0,1\n1,2\n2,5,3\n3,1\n4,1\n", {"time": 1, "size": 2}, "line 3: 3 cells where other"),
        ("arrival x size\n0 a 1\n1 2\n", {}, "line 3: 2 cells under a header of 3"),
        ('arrival,size\n0,"1\n1,2\n', {}, "line 2: not valid CSV"),
        ("arrival,size,x\n0,1,ä\n", {"encoding": "ascii"}, "line 2: not ascii text"),
        ("arrival,size\n0,1\n\0\0\0", {}, "line 3: this is not text"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_a_cure(text, options, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        read(text, **options)
    assert "jobs.log" in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "a", "gaps": "b"}, "either --time .* or --gaps"),
        ({"time_unit": "weeks"}, "unknown time unit"),
        ({"encoding": "hex"}, "unknown encoding"),
        ({"timezone": "../Mars"}, "unknown time zone"),
        ({"header": -1}, "header must be"),
    ],
)
def test_a_bad_option_is_refused_before_the_file_is_opened(options, message):
    with pytest.raises(InputError, match=message):
        load_trace("missing.csv", **options)
