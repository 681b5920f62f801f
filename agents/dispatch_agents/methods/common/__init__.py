"""What several learning methods share. All but `scorer_builder` import torch."""
