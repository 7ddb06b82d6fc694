"""Files behind http:// and https://, for which fsspec would need aiohttp."""

from __future__ import annotations

import base64
import urllib.error
import urllib.request
from urllib.parse import quote, unquote, urlsplit

from tsbench.version import __version__

_TIMEOUT = 60  # seconds of silence


class Web:
    """As much of an fsspec filesystem as it takes to read one file."""

    def isdir(self, url: str) -> bool:
        return False

    def cat_file(self, url: str) -> bytes:
        """Download a file. A user and password in the URL are sent to its own host only."""
        parts = urlsplit(url)
        login, _, host = parts.netloc.rpartition("@")
        path, query = (
            quote(part, safe="%/:=&?~+!$,;'@()*[]") for part in (parts.path, parts.query)
        )
        request = urllib.request.Request(
            parts._replace(netloc=host, path=path, query=query).geturl(),
            headers={"User-Agent": f"tsbench/{__version__}"},
        )
        if login:
            token = base64.b64encode(unquote(login).encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {token}")
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT) as response:
                return response.read()
        except urllib.error.HTTPError as error:
            error.close()
            if error.code == 404:
                raise FileNotFoundError from None
            raise
