"""The part of the test add-in that runs inside LibreOffice. See calc.py."""

import json
from pathlib import Path

import unohelper
from org.barrierdesk import XFunctions

SERVICE = "org.barrierdesk.Functions"


class Functions(unohelper.Base, XFunctions):
    def __init__(self, context):
        pass

    def __getattr__(self, method):
        if not method.startswith("barrier"):
            raise AttributeError(method)

        def forward(*arguments):
            (Path.home() / "calls").write_text(json.dumps([method, arguments]), encoding="utf-8")
            return tuple(map(tuple, json.loads((Path.home() / "answers").read_text(encoding="utf-8"))))

        return forward


g_ImplementationHelper = unohelper.ImplementationHelper()
g_ImplementationHelper.addImplementation(Functions, SERVICE, ("com.sun.star.sheet.AddIn", SERVICE))
