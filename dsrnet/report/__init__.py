"""Results for people: sentences, terminal tables, figures, and the page that holds them."""
