"""What a parametric fit returns, and the comparison of several."""
