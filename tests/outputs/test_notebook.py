"""Charts in a real Jupyter kernel, in which nothing has used pyplot."""

import base64
import re
import sys

from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager

RUN = """
import pandas as pd, nodegeo
zones = pd.DataFrame({"id": ["A", "B"], "workers": [3, 1], "jobs": [1, 3]})
flows = pd.DataFrame({"origin": ["A", "A", "B"], "destination": ["A", "B", "B"], "flow": [1, 2, 1]})
costs = pd.DataFrame([[1, 5], [5, 1]], ["A", "B"], ["A", "B"])
config = {"observed": {"file": flows}, "output": {"baselines": False}}
result = nodegeo.run(config, zones=zones, costs=costs)
"""


def test_charts_show_as_pictures(project, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    # With no folders to search, the kernel is that of this Python.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = KernelManager(kernel_spec_manager=specs, ip="127.0.0.1")
    assert manager.kernel_spec.argv[0] in ("python", sys.executable)
    manager.start_kernel(cwd=project)
    client = manager.client()
    client.start_channels()

    def show(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [each["content"]["data"] for each in messages if "data" in each["content"]]

    try:
        client.wait_for_ready(60)
        show(RUN)
        for call in ("result.closure_chart()", "result.fit.chart()"):
            (shown,) = show(call)
            assert base64.b64decode(shown["image/png"]).startswith(b"\x89PNG")
        (shown,) = show("result.charts()")
        assert len(re.findall("<img .*?image/png", shown["text/html"])) == 3
        (shown,) = show("%matplotlib inline\nresult.closure_chart()")
        assert "image/png" in shown
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
