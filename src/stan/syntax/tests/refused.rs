//! Programs that do not parse, and what their authors are told.

use proptest::prelude::*;

use super::refusal;
use crate::stan::syntax::{MAX_SOURCE_BYTES, parse};
use crate::testing::seeded;

const BAD_PROGRAMS: &[(&str, &str)] = &[
    ("paramters { }", "found \"paramters\"; did you mean parameters?"),
    ("generated_quantities { }", "did you mean generated quantities?"),
    ("real x;", "everything belongs in one of"),
    ("model { } }", "closes nothing"),
    ("model { } data { }", "data block must come before the model block"),
    ("data { } data { }", "already a data block"),
    ("data { int N;\nmodel { }", "line 1, column 6: this `{` is still open at \"model\""),
    ("model {", "still open at the end of the program"),
    ("data { int N = 1; }", "move it to `transformed data`"),
    ("data { int N; N = 1; }", "expected a declaration"),
    ("data { vecter[N] x; }", "did you mean `vector`?"),
    ("data { double<lower=0> x; }", "did you mean `real`?"),
    ("data { vector x; }", "expected `[` and the sizes but found \"x\""),
    ("data { matrix[N] x; }", "`matrix` takes two sizes but has 1"),
    ("data { real[N] x; }", "as in `array[N] real x`"),
    ("data { array[N] real x[M]; }", "already has sizes"),
    ("data { vector[N]<lower=0> x; }", "bounds come before the sizes"),
    ("data { simplex<lower=0>[N] x; }", "has its own constraint"),
    ("data { real<min=0> x; }", "expected `lower`, `upper`"),
    ("data { real<lower=0, lower=1> x; }", "given twice"),
    ("data { real<lower=0, offset=1> x; }", "keep one kind"),
    ("data { int<offset=1> x; }", "cannot have an offset"),
    ("data { real for; }", "that word is reserved"),
    ("data { real lp__; }", "are reserved"),
    ("data { real sigma.y; }", "cannot hold a dot"),
    ("data { real σ; }", "ASCII letters"),
    ("data { complex<lower=0> z; }", "a complex type cannot have constraints"),
    ("data { tuple(real) t; }", "the tuple's other parts"),
    ("data { real until; }", "that word is reserved"),
    ("parameters { array[2] tuple(real, int) t; }", "a parameter cannot be an `int`"),
    ("parameters { array[2] int k; }", "a parameter cannot be an `int`"),
    ("transformed parameters { int k; }", "a transformed parameter cannot be an `int`"),
    ("functions { real f(vector[N] x) { } }", "have no sizes"),
    ("functions { real f(real<lower=0> x) { } }", "cannot have constraints"),
];

const BAD_STATEMENTS: &[(&str, &str)] = &[
    ("real<lower=0> x;", "a local variable cannot have constraints"),
    ("simplex[2] x;", "a local variable cannot have a constrained type"),
    ("real f(real x) { }", "in the `functions` block"),
    ("x + 1;", "an expression alone is not a statement"),
    ("f(x) = 1;", "can be assigned to"),
    ("x = 1 2;", "expected `;` but found `2`"),
    ("x = (1 + ;", "expected an expression but found `;`"),
    ("x = 2147483648;", "add `.0`"),
    ("x = 2y;", "multiply with `*`"),
    ("x = 1.2.3;", "two decimal points"),
    ("x.0 = 2;", "they count from 1"),
    ("(x, 1) = y;", "can be assigned to"),
    ("x = \"a\";", "text can only be printed"),
    ("x = a & b;", "write `&&`"),
    ("x = \u{2212}1;", "write a plain `-`"),
    ("x = target;", "write `target()`"),
    ("target = 1;", "expected `+=`"),
    ("y ~ normal(0, 1) T[0];", "as in `T[low, high]`"),
    ("y ~ normal(0, 1)\nT[1] = 2;", "add `;`"),
    ("if (a = 1) f();", "compare with `==`"),
    ("if (a) f(); g(); else h();", "follows no `if`"),
    ("for (i = 1; i < 2; i += 1) f();", "as in `for (i in 1:N)`"),
    ("while (a) { } break;", "inside a loop"),
    ("return;", "inside a function"),
    ("print(\"a);", "this text never ends"),
    ("/* a", "this comment never ends"),
    ("#include \"a", "expected a file name"),
];

#[test]
fn mistakes_are_named() {
    let programs = BAD_PROGRAMS.iter().map(|&(text, message)| (text.to_owned(), message));
    let statements = BAD_STATEMENTS.iter().map(|&(text, message)| (format!("model {{ {text} }}"), message));
    for (text, message) in programs.chain(statements) {
        let shown = refusal(&text);
        assert!(shown.lines().next().unwrap().contains(message), "{shown}");
    }
}

#[test]
fn a_missing_semicolon_is_shown_where_it_belongs() {
    assert_eq!(
        refusal("data {\n  int N // rows\n\n  real y;\n}"),
        "m.stan, line 2, column 8: expected `;` but found \"real\"; add `;` to the end of this line\n \
         2 |   int N // rows\n   |        ^"
    );
}

#[test]
fn every_way_of_nesting_is_limited() {
    let expressions = [("(", ")"), ("-", ""), ("", "'"), ("", "[1]"), ("a[", "]"), ("a^", ""), ("f(", ")")];
    let more_expressions = [("[", "]"), ("{", "}"), ("a ? a : ", "")];
    let statements = [("{", "}"), ("if (a) ", ""), ("for (i in a) ", ""), ("while (a) ", "")];
    let check = |template: &str, core: &str, (before, after): (&str, &str)| {
        let nested = |n| template.replace('@', &format!("{}{core}{}", before.repeat(n), after.repeat(n)));
        parse("m.stan", nested(90), &[], &[]).unwrap();
        for depth in [101, 3000] {
            assert!(refusal(&nested(depth)).contains("more than 100 levels"), "{before}{after}");
        }
    };
    expressions.into_iter().chain(more_expressions).for_each(|pair| check("model { x = @; }", "a", pair));
    statements.into_iter().for_each(|pair| check("model { @ }", "f();", pair));
    check("model { @ = 1; }", "x", ("", "[1]"));
}

#[test]
fn depth_adds_up_through_left_operands() {
    let text = format!("model {{ x = {}a{}; }}", "(".repeat(20), "'''''''''')".repeat(20));
    assert!(refusal(&text).contains("more than 100 levels"));
}

#[test]
fn sizes_are_limited() {
    assert!(refusal(&"{".repeat(1_000_001)).contains("more than 1000000 words"));
    assert!(refusal(&" ".repeat(MAX_SOURCE_BYTES + 1)).contains("limit of 8 MiB"));
    assert!(refusal(&format!("data {{ array[1{}] real x; }}", ",1".repeat(32))).contains("32 dimensions"));
    let shared = format!("data {{ vector[1{}] a{}; }}", "+1".repeat(1000), ",a".repeat(1000));
    assert!(refusal(&shared).contains("share a long type"));
}

proptest! {
    #![proptest_config(seeded(1000))]
    #[test]
    fn a_damaged_program_parses_or_is_refused_with_a_place(
        (program, _) in prop::sample::select([BAD_PROGRAMS, BAD_STATEMENTS].concat()),
        block in "(model \\{)?",
        at in any::<prop::sample::Index>(),
        inserted in r#"([-(){}\[\]<>=,;:|'"./*#é1e\r]|array|if|else){0,3}"#,
    ) {
        let mut letters: Vec<char> = block.chars().chain(program.chars()).collect();
        let at = at.index(letters.len());
        letters.splice(at..=at, inserted.chars());
        if let Err(error) = parse("m.stan", letters.into_iter().collect(), &[], &[]) {
            prop_assert!(error.to_string().starts_with("m.stan, line "));
        }
    }
}
