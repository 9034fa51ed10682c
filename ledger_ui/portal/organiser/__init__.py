"""The organiser's pages. The portal lets nobody else reach them."""
