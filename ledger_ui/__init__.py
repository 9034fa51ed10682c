"""What people see in a browser, over one set of templates, styles and charts."""
