# %% [markdown]
# # From one remote file to a whole archive
#
# nwbfi reads a file on DANDI as it reads one on disk. With a network, and the `dandi` extra:
#
#     files = nwbfi.list_files("DANDI:000006")
#     session = nwbfi.read(files["location"][0])
#     nwbfi.run_recipe("recipes/dandi-000006.yaml", "DANDI:000006", "alm")
#
# To need no network, this tutorial serves three simulated recordings from your own machine.
# Python's simple server sends whole files; DANDI sends only the parts that are asked for.

# %%
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas as pd

import nwbfi

archive = Path("simulated-archive")
archive.mkdir(exist_ok=True)
for day, limiting_sd in enumerate([12, 6, 0], 1):
    if not (file := archive / f"day{day}.nwb").exists():
        simulated = nwbfi.simulate_recording(16, 700, limiting_sd=limiting_sd, seed=day)
        nwbfi.write_session(file, simulated.session)


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *words):
        pass


server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=archive))
server.handle_error = lambda *request: None  # nwbfi hangs up once it knows a file's size
threading.Thread(target=server.serve_forever, daemon=True).start()
urls = [f"http://127.0.0.1:{server.server_port}/day{day}.nwb" for day in (1, 2, 3)]

# %% [markdown]
# ## One file
#
# A result records where its data came from. On DANDI that includes the dandiset, its version,
# the asset's id and its digest.

# %%
session = nwbfi.read(urls[0])
info = nwbfi.fisher_information(session.responses(align="stim_on", window=(0, 1)), "signal")
print(info.summary)
print("From", info.provenance.source["location"])

# %% [markdown]
# ## Every file
#
# A recipe is usually a YAML file; a dict of the same shape works too. The simulated noise that
# limits information falls from day to day, and so should the redundancy.

# %%
recipe = {
    "responses": {"align": "stim_on", "window": [0, 1]},
    "analyses": [{"fisher": {"stimulus": "signal", "between": [-10, 10]}}],
}
files = nwbfi.run_recipe(recipe, urls, output := Path(f"study-{server.server_port}"))
table = pd.read_csv(output / "fisher_information.csv")
print(table[["file", "i_real", "i_shuffle", "percent_redundant"]].to_string(index=False))

# %% [markdown]
# A second call finds the work done. So a run that was interrupted goes on where it stopped.

# %%
print(nwbfi.run_recipe(recipe, urls, output)[["file", "reused"]].to_string(index=False))
server.shutdown()
server.server_close()
