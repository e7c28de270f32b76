"""The only code that uses private parts of other libraries. Test it before allowing newer ones."""
