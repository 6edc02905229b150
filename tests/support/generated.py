"""A generated controller in a process of its own, under the sanitizers, called through a pipe."""

import re
import subprocess

import numpy as np

import mpctrack
from mpctrack.codegen.files import generate
from tests.support.system import needs

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITIZED = [
    *STRICT,
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]

# A request is the function's index and then a and b, each with its length first; -1 is NULL. The
# arrays and the controller are on the heap at their exact sizes, so an overrun is caught.
_SERVER = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "{name}.h"
int main(void) {{
  {name}_controller *c = malloc(sizeof *c);
  int function, count, number;
  memset(c, 0xA5, sizeof *c);
  while (scanf("%d %d %d", &function, &number, &count) == 3) {{
    double *arrays[3] = {{0, 0, 0}};
    int result = 0, sizes[3];
    for (int j = 0; j < count; j++) {{
      if (scanf("%d", sizes + j) != 1) return 1;
      if (sizes[j] >= 0) arrays[j] = malloc(sizeof(double) * (size_t)sizes[j]);
      for (int i = 0; i < sizes[j]; i++) if (scanf("%lf", arrays[j] + i) != 1) return 1;
    }}
    {calls}
    printf("%d", result);
    for (int j = 0; j < count; j++) {{
      for (int i = 0; i < sizes[j]; i++) printf(" %.17g", arrays[j][i]);
      free(arrays[j]);
    }}
    printf("\\n");
    fflush(stdout);
  }}
  free(c);
  return 0;
}}
"""


def compile_c(*arguments):
    needs("cc", package="gcc")
    done = subprocess.run(["cc", *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[:3000]


class Generated:
    """Has each function of the header as a method, which fills in the arrays that it is given."""

    def __init__(self, config, folder, reference=None, **options):
        self.config = mpctrack.load(config)
        self.files = made = generate(self.config, folder, reference, **options)
        header, self._object = made.header.read_text(), folder / "loop.o"
        self.sizes = {
            k: int(v) for k, v in re.findall(rf"#define {made.name}_(\w+) (\d+)\n", header)
        }
        found = re.findall(rf"(?m)^(int|void) {made.name}_(\w+)\(\w+ \*c(.*)\);", header)
        self._functions, calls = [name for _, name, _ in found], []
        for index, (result, name, parameters) in enumerate(found):
            kinds = enumerate(parameters.split(",")[1:])
            given = "".join(f", arrays[{i}]" if "*" in kind else ", number" for i, kind in kinds)
            keep = "result = " * (result == "int")
            calls.append(f"if (function == {index}) {keep}{made.name}_{name}(c{given});")
        server = folder / "server.c"
        server.write_text(_SERVER.format(name=made.name, calls="\n    ".join(calls)))
        compile_c(*SANITIZED, "-c", made.code, "-o", self._object)
        compile_c(*SANITIZED, server, self._object, "-lm", "-o", folder / "server")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([folder / "server"], text=True, **pipes)
        self.init()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate(timeout=30)
        assert self._process.returncode == 0

    def __getattr__(self, name):
        if name not in self._functions:
            raise AttributeError(name)
        return lambda *arguments: self._call(self._functions.index(name), arguments)

    def move(self, measurement):
        """The status, by its name, and the move."""
        u = np.full(self.sizes["INPUTS"], np.nan)
        return ["optimal", "relaxed", "fallback"][self.step(measurement, u)], u

    def selftest(self):
        program = self._object.with_name("selftest")
        compile_c(*SANITIZED, self.files.test, self._object, "-lm", "-o", program)
        return subprocess.run([program], capture_output=True, text=True, check=False)

    def _call(self, index, arguments):
        number = sum(each for each in arguments if isinstance(each, int))
        arrays = [each for each in arguments if not isinstance(each, int)]
        words = [index, number, len(arrays)]
        for array in arrays:
            words += [-1] if array is None else [np.size(array), *np.ravel(array).tolist()]
        print(*words, file=self._process.stdin, flush=True)
        result, *values = self._process.stdout.readline().split()
        for array in (each for each in arrays if each is not None):
            if isinstance(array, np.ndarray):
                array.flat[:] = [float(value) for value in values[: array.size]]
            values = values[np.size(array) :]
        return int(result)
