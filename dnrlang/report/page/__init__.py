"""`dnrc report`: the HTML page, its words and its charts."""
