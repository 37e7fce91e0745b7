"""Print five heart rates as they come: python subscribe.py [ws:// or mqtt:// URL]"""

import os
import sys
from itertools import islice

from pulsetrace_client import Subscription

url = sys.argv[1] if len(sys.argv) > 1 else "ws://127.0.0.1:8000"

with Subscription(url, types=["rate"], token=os.environ.get("PULSETRACE_TOKEN")) as feed:
    for update in islice(feed, 5):
        print(update["bed"], update["channel"], update["bpm"] or update["reason"])
