"""The pictures of a posterior. They are laid out here, so that groups can share one layout."""
