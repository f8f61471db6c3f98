"""What is compiled ahead must be what a run then asks for."""

import sae_core as sae
from sae_core.simulation import normals
from sae_core.simulation.monte_carlo import histograms, sorting
from sae_core.simulation.rehearsal import rehearse
from tests.examples import ebp


def test_it_compiles_no_signature_that_a_run_does_not_use():
    ebp(*sae.synthetic_country(sizes=[50, 80, 600] * 3).tables(), predictor="monte_carlo", L=1)
    kernels = (histograms.add_binned, sorting.add_unweighted, normals._household_normals)
    of_run = [list(kernel.signatures) for kernel in kernels]
    assert all(of_run)
    rehearse()
    assert [kernel.signatures for kernel in kernels] == of_run
