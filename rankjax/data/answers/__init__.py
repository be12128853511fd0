"""Rankings and comparisons as distinct weighted answers, with their rows and respondents."""
