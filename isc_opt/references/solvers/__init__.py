"""The closed form, the search and the NLP, and the choice between them."""
