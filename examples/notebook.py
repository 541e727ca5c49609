# %% [markdown]
# From a recording to a plot of your own. Each `# %%` begins a cell. To make a recording:
# `ambc tx air.sigmf-data --carrier wifi --message hello`

# %%
import matplotlib.pyplot as plt
import numpy as np
from gnuradio import ambc

RECORDING = "air.sigmf-data"

# %% The packets, as `ambc rx --json` gives them.
*packets, summary = ambc.receive(RECORDING, "wifi")
print(summary["slots"], "slots;", bytes.fromhex(packets[0]["payload"]))

# %% Each frame's FFT'd symbols, through a detector.
slots = list(ambc.read_slots(RECORDING, "wifi"))
found = [ambc.detect(**slot, scheme="cuif") for slot in slots]

# %% The backscatter channel over the direct one, frame by frame.
used = np.fft.fftshift(slots[0].channel) != 0
ratios = np.array(
    [
        np.fft.fftshift(each.response)[used] / np.fft.fftshift(slot.channel)[used]
        for each, slot in zip(found, slots, strict=True)
    ]
)
plt.plot(np.arange(-32, 32)[used], 20 * np.log10(np.abs(ratios.T) + 1e-6), color="tab:orange", alpha=0.4)
plt.xlabel("subcarrier")
plt.ylabel("|V / H|, dB")
plt.ylim(-50, 0)
plt.savefig("reflection.png")
