from pemsd.cli.client import DaemonConfig, ask_daemon
from pemsd.cli.console import say


def pair(config: DaemonConfig = None) -> None:
    """Show the link and the QR code that pair a tablet with the running daemon."""
    import segno

    answer = ask_daemon(config, "/pairing")
    for item in answer["links"]:
        say(item["link"])
        segno.make_qr(item["link"]).terminal(compact=True)
    if answer["loopback_only"]:
        say('Only this machine can open the link. For a tablet, set [tablet] listen = "0.0.0.0:8080".', "yellow")
