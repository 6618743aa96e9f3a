"""A throw-away Odoo 19 and its PostgreSQL, on loopback. It needs Debian with its postgresql package.

Odoo comes from Debian unstable, and is unpacked and not installed. The download is kept for the next run.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx

DATABASE = "trial"
KEPT = Path(tempfile.gettempdir()) / "lotwise-odoo"  # PostgreSQL's user must be able to reach it
LIBRARIES = """
    asn1crypto babel cbor2 chardet==5.2.0 cryptography==42.0.8 docutils==0.20.1 freezegun geoip2==2.9.0 gevent jinja2
    libsass lxml-html-clean lxml==5.2.1 num2words ofxparse openpyxl passlib pillow==10.2.0 polib psutil psycopg2-binary
    pyopenssl==24.1.0 pypdf2==2.12.1 pyserial python-dateutil==2.8.2 python-magic python-stdnum pytz pyusb qrcode
    reportlab==4.1.0 requests rjsmin setuptools<80 urllib3==2.0.7 vobject werkzeug==3.0.1 xlrd xlsxwriter xlwt zeep
"""
CALL_OUT = (
    "*sms",
    "snailmail*",
    "partner_autocomplete",
    "mail_bot",
    "web_unsplash",
)  # modules that use Odoo's services
SOURCE = KEPT / "unpacked/usr/lib/python3/dist-packages"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command[0]} failed:\n{done.stderr[-3000:]}"
    return done.stdout


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def fetch():
    if (KEPT / "fetched").exists():
        return
    shutil.rmtree(KEPT, ignore_errors=True)
    for folder in ("lists/partial", "cache", "empty"):
        (KEPT / folder).mkdir(parents=True)
    mirror = re.search(r"^URIs: (\S+)", Path("/etc/apt/sources.list.d/debian.sources").read_text(), re.MULTILINE)[1]
    (KEPT / "unstable.list").write_text(
        f"deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] {mirror} sid main"
    )
    folders = {
        "Etc::sourcelist": "unstable.list",
        "Etc::sourceparts": "empty",
        "State::lists": "lists",
        "Cache": "cache",
    }
    apt = ["apt-get", *(f"-oDir::{name}={KEPT / path}" for name, path in folders.items())]
    run(*apt, "update")
    run(*apt, "download", "odoo-19", cwd=KEPT)
    run("dpkg", "--extract", next(KEPT.glob("odoo-19*.deb")), KEPT / "unpacked")
    for folder in [SOURCE / "addons", *(each for name in CALL_OUT for each in (SOURCE / "odoo/addons").glob(name))]:
        shutil.rmtree(folder, ignore_errors=True)
    run(sys.executable, "-m", "venv", KEPT / "python")
    run(KEPT / "python/bin/pip", "install", *LIBRARIES.split(), env=os.environ | {"PYTHONPATH": ""})
    (KEPT / "fetched").touch()


@contextmanager
def postgresql(folder):
    programs, port = max(Path("/usr/lib/postgresql").glob("*/bin")), free_port()
    user = {"user": "postgres", "cwd": "/"} if os.geteuid() == 0 else {}  # it refuses to run as root
    folder.mkdir()
    if user:
        shutil.chown(folder, "postgres")
    run(programs / "initdb", "--auth=trust", "--username=odoo", "--encoding=UTF8", folder, **user)
    settings = f"-p {port} -h 127.0.0.1 -k {folder} -F"
    run(programs / "pg_ctl", "start", "--wait", "-D", folder, "-l", folder / "log", "-o", settings, **user)
    try:
        yield port
    finally:
        run(programs / "pg_ctl", "stop", "--mode=immediate", "-D", folder, **user)


@contextmanager
def odoo():
    """Yields its address, and what company.py printed last."""
    fetch()
    with ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=KEPT))), free_port()
        folder.chmod(0o755)
        database = stack.enter_context(postgresql(folder / "postgresql"))
        program = [KEPT / "python/bin/python", KEPT / "unpacked/usr/bin/odoo"]
        flags = (
            f"-d {DATABASE} --db_host 127.0.0.1 --db_port {database} -r odoo --max-cron-threads 0 --smtp-port 1".split()
        )
        flags += ["--data-dir", folder / "data", "--logfile", KEPT / "odoo.log"]
        environment = os.environ | {"PYTHONPATH": str(SOURCE)}
        run(*program, *flags, "--init", "stock,purchase", "--stop-after-init", "--no-http", env=environment)
        script = (Path(__file__).parent / "company.py").read_text()
        printed = run(*program, "shell", *flags, "--no-http", input=script, env=environment)
        listening = ["--http-interface", "127.0.0.1", "--http-port", str(port), "--no-database-list"]
        server = stack.enter_context(subprocess.Popen([*program, *flags, *listening], env=environment))
        stack.callback(server.kill)
        for _ in range(120):
            with suppress(httpx.TransportError):
                httpx.get(f"http://127.0.0.1:{port}/web/health", trust_env=False, timeout=60)
                break
            time.sleep(0.5)
        yield f"http://127.0.0.1:{port}", printed.splitlines()[-1]
