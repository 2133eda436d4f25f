"""A program that runs commands one after another, until one fails. They are given as one JSON list.

Being a process of its own, it gets to the last of them even if the controller is killed after the first.
"""

import json
import subprocess
import sys

if __name__ == "__main__":
    for command in json.loads(sys.argv[1]):
        if code := subprocess.call(command):
            sys.exit(abs(code))
