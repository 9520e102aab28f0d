"""What is to be fitted: families, links, designs and formulas."""
