"""The grammar, the parser and the formatter: text to syntax tree and back."""
