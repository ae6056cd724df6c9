"""The papers' studies, reproduced on the public interface."""
