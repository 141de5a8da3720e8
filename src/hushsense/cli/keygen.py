"""`hushsense keygen`: make one party's key pair."""

import os
from pathlib import Path

import click

from hushsense.cli.output import note
from hushsense.errors import InputError


@click.command()
@click.argument("name")
@click.option(
    "--dir",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    metavar="DIR",
    help="Where to write the two files. [default: here]",
)
@click.option(
    "--cipher",
    type=click.Choice(["x25519", "mlkem768-x25519", "rsa-oaep"]),
    help="The group's cipher. Only rsa-oaep needs naming: the others' keys are made anyway.",
)
def command(name: str, folder: Path, cipher: str | None) -> None:
    """Make one party's key pair: NAME.key, which stays here, and NAME.pub.

    Each sensor and each fusion center makes its own. An existing key is never overwritten.
    """
    from hushsense.network.files import write_atomically
    from hushsense.protocol import USUAL_CIPHERS, Identity, usual_ciphers

    ciphers = dict.fromkeys([*usual_ciphers(), cipher] if cipher else usual_ciphers())
    identity = Identity.generate(name, ciphers)
    private, public = folder / f"{name}.key", folder / f"{name}.pub"
    folder.mkdir(parents=True, exist_ok=True)
    try:
        if os.path.lexists(public) and not os.path.lexists(private):
            raise InputError(f"{public} exists. Choose another name, or move that file away.")
        write_atomically(private, identity.to_text(), mode=0o600, replace=False)
    except FileExistsError:
        raise InputError(
            f"{private} exists, and a key is never overwritten. Choose another name or --dir."
        ) from None
    try:
        write_atomically(public, identity.public.to_text(), replace=False)
    except BaseException:
        private.unlink()  # Nobody could use it, and it would block a second try.
        raise
    note(f"Wrote {private}. It is private: keep it on this machine.")
    note(f"Wrote {public}. Send it to whoever makes the group.")
    for missing in set(USUAL_CIPHERS) - ciphers.keys():
        note(f"This machine's OpenSSL lacks {missing}, so these keys suit the other ciphers only.")
