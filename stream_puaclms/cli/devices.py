"""`puaclms devices`."""

from .display import printable, say


def devices() -> None:
    """List the sound cards, for audio:NUMBER or audio:NAME."""
    from ..io.transports.devices import list_devices

    found = list_devices()
    if not found:
        say("no sound devices were found")
        return
    print(f"{'number':>6}  {'inputs':>6}  {'outputs':>7}  {'rate':>6}  name")
    for d in found:
        print(
            printable(
                f"{d.number:>6}  {d.inputs:>6}  {d.outputs:>7}  {d.sample_rate:>6.0f}  {d.name} "
                f"({d.system})"
            )
        )
