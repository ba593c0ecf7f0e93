"""The loops of this folder that Numba may compile."""

from rpgt.core.compiling import Loops

# Every long sum here has terms of one sign, so its order is free.
compiled = Loops("rpgt.engine.sparse.balancer", fastmath={"reassoc", "contract"})
