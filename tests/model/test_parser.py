import ast
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thiele.errors import InputError
from thiele.model import Call, Name, Number, Operation, Text, parse_formula

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)

OPERATORS = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.Pow: "**", ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "neg"},
}


def tree(formula):
    return parse_formula(formula, "assumptions.x", "model.toml").tree


def from_python(node):
    """The tree that Python's own parser implies."""

    def operation(operator, *operands):
        return Operation(OPERATORS[type(operator)], tuple(map(from_python, operands)))

    match node:
        case ast.Constant(value):
            return Text(value) if isinstance(value, str) else Number(float(value))
        case ast.Name(name):
            return Name(name)
        case ast.UnaryOp(ast.UAdd(), operand):
            return from_python(operand)
        case ast.UnaryOp(operator, operand):
            return operation(operator, operand)
        case ast.BinOp(left, operator, right):
            return operation(operator, left, right)
        case ast.BoolOp(operator, operands):
            return operation(operator, *operands)
        case ast.IfExp(test, then, otherwise):
            return Operation("if", tuple(map(from_python, (test, then, otherwise))))
        case ast.Compare(left, operators, rest):
            links = tuple(map(operation, operators, [left, *rest], rest))
            return links[0] if len(links) == 1 else Operation("and", links)
        case ast.Call(ast.Name(name), arguments, keywords):
            named = tuple((keyword.arg, from_python(keyword.value)) for keyword in keywords)
            return Call(name, tuple(map(from_python, arguments)), named)


BINARY = ["+", "-", "*", "/", "//", "%", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or"]
ATOMS = ["age", "q_2", "1", "0.5", ".5", "2.", "1e-3", "1_000", "True", "False", "'M'", '"a^#b"', r"'it\'s'"]
formulas = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(BINARY), inner),
        st.builds(str.format, st.sampled_from(["({})", "-{}", "+{}", "not {}", "f({},)"]), inner),
        st.builds("{} if {} else {}".format, inner, inner, inner),
        st.builds("f({}, key={})".format, inner, inner),
    ),
    max_leaves=12,
)


@seeded
@given(formulas)
def test_a_formula_is_read_as_python_reads_it(formula):
    try:
        expected = from_python(ast.parse(formula, mode="eval").body)
    except SyntaxError:
        with pytest.raises(InputError):
            tree(formula)
    else:
        assert tree(formula) == expected
        assert tree(formula.replace("**", "^")) == expected


@seeded
@given(
    st.lists(st.sampled_from([*BINARY, *ATOMS, *"()=,'\\#.\0é٣ \n", "if", "else", "f("])).map("".join)
    | st.text()
)
def test_any_text_is_parsed_or_refused_with_its_place(text):
    try:
        assert parse_formula(text, "assumptions.x", "model.toml").text == text
    except InputError as error:
        assert str(error).startswith("model.toml, assumptions.x: ")


@pytest.mark.parametrize("name", ["class", "yield", "lambda", "in", "None", "größe"])
def test_pythons_keywords_are_ordinary_names(name):
    assert tree(f"rate({name}={name})") == Call("rate", (), ((name, Name(name)),))


def test_spaces_and_new_lines_do_not_matter():
    assert tree("  a\n + b\r\n\t* c\u00a0") == tree("a+b*c")


@pytest.mark.parametrize(("value", "number"), [(True, 1), (False, 0), (-3, -3), (0.05, 0.05)])
def test_a_toml_value_is_a_number(value, number):
    assert tree(value) == Number(number)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("0.05 # + margin", "comment"),
        ("5%", "0.05"),
        ("5% + margin", "0.05"),
        ("max(x, 1,000)", "1_000"),
        ("0,05", "decimals"),
        ("1 if sex = 'M' else 2", "=="),
        ("if(a, b, c)", "a if test else b"),
        ("plan in ('A', 'B')", "plan == 'A' or"),
        ("sex == ‘M’", "straight quotes"),
        ("sex == 'M", "not closed"),
        ("__import__('os').getpid()", "'.' has no meaning"),
        ("q[age]", "round brackets"),
        ("2 age", "'age' stands where an operator is needed, at character 3"),
        ("(1 + 2", "')' is needed"),
        ("a if b", "'else' is needed"),
        ("f(a=1, a=2)", "twice"),
        ("f(a=1, 2)", "another keyword"),
        (" ", "empty"),
        ("1e999", "finite"),
        (float("nan"), "finite"),
        (float("-inf"), "finite"),
        (10**400, "finite"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_explained(formula, words):
    with pytest.raises(InputError, match=re.escape(words)):
        tree(formula)


@pytest.mark.parametrize(
    "nest", ["-{}", "not {}", "f({})", "f(x={})", "1 + {}", "2 ** {}", "1 if a else {}", "({}) * 2"]
)
def test_two_hundred_levels_is_the_limit(nest):
    formula = "x"
    for _ in range(199):
        formula = nest.format(formula)
    assert isinstance(tree(formula), Operation | Call)
    with pytest.raises(InputError, match="200 levels"):
        tree(nest.format(formula))


@pytest.mark.parametrize("formula", ["-" * 9_999 + "1", "(" * 10_000, "+" * 9_999 + "1"], ids="-(+")
def test_endless_nesting_is_refused(formula):
    with pytest.raises(InputError, match="200 levels"):
        tree(formula)


def test_ten_thousand_characters_is_the_limit():
    assert tree("1".ljust(10_000)) == Number(1)
    with pytest.raises(InputError, match="10,000 characters"):
        tree("1".ljust(10_001))


def test_nested_chains_cannot_double_the_tree_without_end():
    with pytest.raises(InputError, match="chained comparisons"):
        tree("(0 < " * 60 + "x" + " < 1)" * 60)
