"""Pages for people who have a personal link, and no key or terminal.

`store` keeps the links, `door` trades one for a cookie, and `visit` is what every page starts
from. Each other module is one page, or helps one. They are plain forms, and work without scripts.
"""
