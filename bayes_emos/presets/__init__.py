"""The named models. An EMOS is a family and a list of terms."""
