"""What people see: summaries, comparisons, the HTML report and exports."""
