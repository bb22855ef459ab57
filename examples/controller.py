"""A controller of your own: it prints the code that each site should use, whenever that changes.

Run it as `python examples/controller.py HOST PORT`.
"""

import sys

import edgeplc


def set_modem(site, setting):
    """Put the call to your modem here."""
    print(f"{site}: {setting}", flush=True)


def main(host="127.0.0.1", port="1883"):
    settings = {}
    with edgeplc.subscribe(host, int(port)) as documents:
        for document in documents:
            best = edgeplc.advise(document, target_frame_error_rate=1e-3, latency_s=0.1).best
            setting = f"{best.code} at depth {best.depth}" if best else "hold traffic"
            if settings.get(document.site) != setting:
                settings[document.site] = setting
                set_modem(document.site, setting)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except edgeplc.Error as error:
        sys.exit(f"controller: {error}")
