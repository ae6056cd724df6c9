"""What a plant's sensors can and cannot reveal."""
