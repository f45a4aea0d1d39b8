"""Telling people, once, when a service falls or recovers.

    events        which of the model's changes a reader has not yet been told
    notices       what a notice says, as data and as text
    destinations  sending one to a webhook, or through Apprise to mail and chat
    state         what each destination was told and is still owed, kept between runs
    running       the loop that joins them

Notices go only to the URLs that the caller gives. No record in the network can add one.
"""

from nodes.watch.destinations import check_urls
from nodes.watch.notices import Notice
from nodes.watch.running import Checked, watch

__all__ = ["Checked", "Notice", "check_urls", "watch"]
