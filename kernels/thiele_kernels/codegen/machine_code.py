"""From LLVM's text to a function in this process, by way of the cache."""

from collections.abc import Callable
from dataclasses import dataclass

import llvmlite.binding as llvm

from thiele_kernels.codegen import cache
from thiele_kernels.codegen.target import Target, host, machine

ENTRY = "entry"  # the function that a module is made for


@dataclass(frozen=True, slots=True)
class Function:
    address: int
    owner: llvm.ExecutionEngine  # the code is freed with it


def optimised(text: str, target: Target) -> llvm.ModuleRef:
    """The graph has done most of an optimiser's work, so a few quick passes do. None may change a bit."""
    module, target_machine = llvm.parse_assembly(text), machine(target)
    module.triple, module.data_layout = target.triple, str(target_machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(target_machine, llvm.create_pipeline_tuning_options(2)))
    return module


def compiled(name: str, source: Callable[[Target], str]) -> Function:
    """Compile, and keep the code under a name that stands for all that it depends on."""
    target = host()
    code = machine(target).emit_object(optimised(source(target), target))
    cache.write(_key(name), code)
    return _loaded(code)


def cached(name: str) -> Function | None:
    code = cache.read(_key(name))
    return None if code is None else _loaded(code)


def _key(name: str) -> str:
    return f"{name} {host()} {llvm.llvm_version_info}"


def _loaded(code: bytes) -> Function:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine(host()))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Function(engine.get_function_address(ENTRY), engine)
