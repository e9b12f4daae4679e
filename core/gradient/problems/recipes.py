"""How a worker of the fleet comes by its part of the loss."""

from lambda_admm.core.arrays import Floats
from lambda_admm.core.gradient.imports import Imported
from lambda_admm.core.gradient.problems.base import SmoothLoss
from lambda_admm.core.gradient.problems.functions import Functions, RowFunction
from lambda_admm.core.gradient.problems.linear import Basis, Linear
from lambda_admm.core.gradient.problems.quadratic import Quadratic
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.base import Workspace


class Recipe(Record):
    def build(self, workspace: Workspace) -> SmoothLoss:
        raise NotImplementedError


class LinearRecipe(Recipe):
    basis: Basis

    def build(self, workspace: Workspace) -> SmoothLoss:
        return Linear(workspace.loss, self.basis)


class QuadraticRecipe(Recipe):
    hessians: Floats
    slopes: Floats

    def build(self, workspace: Workspace) -> SmoothLoss:
        return Quadratic(self.hessians, self.slopes)


class FunctionsRecipe(Recipe):
    functions: tuple[Imported, ...]
    size: int

    def build(self, workspace: Workspace) -> SmoothLoss:
        return Functions(*(function.load() for function in self.functions), size=self.size)


class RowFunctionRecipe(Recipe):
    function: Imported
    size: int
    index_base: int
    width: int

    def build(self, workspace: Workspace) -> SmoothLoss:
        return RowFunction.of(self.function.load(), self.size, workspace.shard, self.index_base, self.width)
