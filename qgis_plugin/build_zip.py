"""Zip the plugin as QGIS and its plugin repository take it.

    python qgis_plugin/build_zip.py [OUT.zip] [--repository URL --email ADDRESS]

QGIS installs the zip as it is. The plugin repository also wants the address of the public code,
and one for mail, in place of the examples in metadata.txt.
"""

import argparse
import re
import runpy
import zipfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
PLUGIN = PROJECT / "qgis_plugin" / "nodegeo_qgis"


def build_zip(target: Path, metadata: dict[str, str]) -> None:
    """Write one folder with the source, the icon, the licence and the metadata, and no more."""
    text = (PLUGIN / "metadata.txt").read_text("utf-8")
    for key, value in metadata.items():
        text = re.sub(rf"(?m)^{key}=.*$", f"{key}={value}".replace("\\", r"\\"), text)
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in [*sorted(PLUGIN.glob("*.py")), PLUGIN / "icon.svg", PROJECT / "LICENSE"]:
            archive.write(file, f"{PLUGIN.name}/{file.name}")
        archive.writestr(f"{PLUGIN.name}/metadata.txt", text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", nargs="?", type=Path, default=PROJECT / "dist" / "nodegeo_qgis.zip")
    parser.add_argument("--repository", metavar="URL")
    parser.add_argument("--email", metavar="ADDRESS")
    options = parser.parse_args()
    metadata = {"version": runpy.run_path(str(PROJECT / "nodegeo" / "version.py"))["__version__"]}
    if url := options.repository:
        metadata |= {"repository": url, "homepage": url, "tracker": f"{url.rstrip('/')}/issues"}
    if options.email:
        metadata["email"] = options.email
    build_zip(options.out, metadata)
    print(f"Wrote {options.out}. In QGIS: Plugins, Manage and Install Plugins, Install from ZIP.")
    if not (options.repository and options.email):
        print("To upload it to the plugin repository, give --repository and --email.")


if __name__ == "__main__":
    main()
