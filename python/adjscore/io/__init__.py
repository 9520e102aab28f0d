"""Reading tables and images as people save them, and writing files safely."""
