//! Programs that parse, and the trees they give.

use proptest::prelude::*;

use super::outline::outline;
use crate::stan::syntax::{Action, parse};
use crate::testing::seeded;

fn expression(text: &str) -> String {
    outline(&format!("model {{ target += {text}; }}")).replacen("target ", "", 1)
}

#[test]
fn operators_group_as_in_stan() {
    for (bare, grouped) in [
        ("a - b - c", "(a - b) - c"),
        ("a + b * c - d", "(a + (b * c)) - d"),
        ("a * b .* c / d ./ e % f", "((((a * b) .* c) / d) ./ e) % f"),
        ("a * b \\ c", "a * (b \\ c)"),
        ("a * b %/% c \\ d", "a * ((b %/% c) \\ d)"),
        ("-a \\ b", "(-a) \\ b"),
        ("-a ^ b", "-(a ^ b)"),
        ("a ^ b .^ c", "a ^ (b .^ c)"),
        ("a ^ -b ^ c * d", "(a ^ (-(b ^ c))) * d"),
        ("-a' ^ b[1]'", "-((a') ^ ((b[1])'))"),
        ("!a == b < c + d", "(!a) == (b < (c + d))"),
        ("a || b && c != d || e", "(a || (b && (c != d))) || e"),
        ("a || b ? c : d ? e : f", "(a || b) ? c : (d ? e : f)"),
        ("a<-b", "a < (-b)"),
        ("+a - -b", "a - (-b)"),
    ] {
        assert_eq!(expression(bare), expression(grouped), "{bare}");
    }
}

#[test]
fn expressions_have_the_right_parts() {
    for (text, tree) in [
        ("{1, 1., .5, 2e3, 1.5E-1, 1_000, 2147483647}", "{1, 1.0, 0.5, 2000.0, 0.15, 1000, 2147483647}"),
        ("2.*x .* 3", "((2.0 Multiply x) ElementMultiply 3)"),
        ("a <= b >= c > d", "(((a LessOrEqual b) GreaterOrEqual c) Greater d)"),
        ("[[a, b], []]'", "([[a, b], []]')"),
        ("x[, :, a:, :b, a:b, c ? a : b][]", "x[_:_, _:_, a:_, _:b, a:b, ?(c, a, b)][_:_]"),
        ("f(g(y | a, b), h(y |), pi())", "f(g(y, a, b), h(y), pi())"),
        ("{target(), get_lp()}", "{TARGET, TARGET}"),
    ] {
        assert_eq!(expression(text), tree);
    }
}

#[test]
fn statements_have_the_right_parts() {
    for (text, tree) in [
        ("x[i][j, 2:] .*= 2;", "x[i][j, 2:_] ElementMultiply= 2"),
        ("y[i] ~ normal(0, 1) T[, 2];", "~normal(y[i], 0, 1) T[_, 2]"),
        ("{a, b} ~ std_normal();", "~std_normal({a, b}) T[_, _]"),
        ("if (a) f(); else if (b) ; else {}", "if(a call f(), b {} else {})"),
        ("if (a) if (b) f(); else g();", "if(a if(b call f() else call g()) else )"),
        ("for (i in 1:N) for (x in xs) break;", "for i 1 N each x xs Break"),
        ("while (a) { real b; continue; }", "while a {Real[] b=_, Continue}"),
        ("if (a) real b;", "if(a {Real[] b=_} else )"),
        ("profile(\"fit\") { print(\"# é //\", a); }", "{print '# é //', a}"),
        ("reject(\"a\"); fatal_error(b);", "reject false 'a'; reject true b"),
        (
            "{ real jacobian; jacobian += 1; } jacobian += 2;",
            "{Real[] jacobian=_, jacobian Add= 1}; jacobian 2",
        ),
    ] {
        assert_eq!(outline(&format!("model {{ {text} }}")), tree);
    }
}

#[test]
fn declarations_have_the_right_parts() {
    for (text, tree) in [
        ("real a = 1, b;", "Real[] a=1; Real[] b=_"),
        ("array[N, 2] matrix<upper=b + 1, lower=-1>[3, 4] x;", "Matrix<(-1)..(b Add 1)>[N, 2, 3, 4] x=_"),
        ("row_vector<multiplier=s>[K] x;", "RowVector<_+s*>[K] x=_"),
        ("int<lower=(a > b)> x;", "Int<(a Greater b).._>[] x=_"),
        ("simplex[K] x;", "Vector<Simplex>[K] x=_"),
        ("corr_matrix[K] x;", "Matrix<CorrMatrix>[K, K] x=_"),
        ("cholesky_factor_cov[M, N] x;", "Matrix<CholeskyFactorCov>[M, N] x=_"),
        ("row_stochastic_matrix[M, N] x;", "Matrix<RowStochastic>[M, N] x=_"),
    ] {
        assert_eq!(outline(&format!("transformed data {{ {text} }}")), tree);
    }
}

#[test]
fn forward_declarations_are_dropped() {
    let text = "functions { void f(); array[,] int g(data array[] vector x, real y) { return y; }
        void f() return; }";
    assert_eq!(outline(text), "Int2 g(Vector1 x, Real0 y) {return y}; void f() {return _}");
}

#[test]
fn old_spellings_give_the_same_tree() {
    let old = "functions { real[] f(int[,] x) {} } # a note
        data { vector[K] x[N, M]; } #included is no directive
        model { x[1]<--1; increment_log_prob(get_lp()); }";
    let new = "functions { array[] real f(array[,] int x) {} } // a note
        data { array[N, M] vector[K] x; } /* and
        another */ model { x[1] = -1; target += target(); }";
    assert_eq!(outline(old), outline(new));
}

#[test]
fn later_keywords_can_be_variables() {
    let template = "data { real<lower=NAME> NAME[2]; } model { NAME[1] = NAME; NAME += 1; NAME ~ f(NAME); }";
    for word in "offset multiplier lower upper array jacobian profile tuple complex fatal_error T".split(' ')
    {
        assert_eq!(outline(&template.replace("NAME", word)), outline(template).replace("NAME", word));
    }
}

#[test]
fn an_empty_program_and_pasted_spaces_are_fine() {
    assert_eq!(outline(""), "");
    assert_eq!(outline("\u{FEFF}data\u{A0}{ // note\rint N; }"), "Int[] N=_");
}

#[test]
fn long_runs_are_flat() {
    let (sum, branches) = (" + a * b[1]".repeat(5000), " else if (a) f();".repeat(5000));
    parse("m.stan", format!("model {{ x = a{sum}; if (a) f();{branches} }}"), &[], &[]).unwrap();
}

#[test]
fn spans_cover_their_text() {
    let (program, sources) =
        parse("m.stan", "model {\n  target += (a + b)' * -c[1];\n}".into(), &[], &[]).unwrap();
    let Action::AddToTarget(value) = &program.model[0].action else { panic!("{program:?}") };
    assert_eq!(sources.text(value.span), "(a + b)' * -c[1]");
    assert_eq!(sources.text(program.model[0].span), "target += (a + b)' * -c[1];");
}

/// An expression, bare and with parentheses around each operation, and how tightly the bare one holds.
fn grouped_expressions() -> impl Strategy<Value = (String, String, usize)> {
    const LEVELS: [&str; 8] = ["||", "&&", "== !=", "< <= > >=", "+ -", "* / % .* ./", "\\ %/%", "^ .^"];
    let leaves = "[a-e]".prop_map(|name| (name.clone(), name, LEVELS.len()));
    leaves.prop_recursive(5, 30, 2, |inner| {
        (inner.clone(), inner, 0..LEVELS.len(), 0..20usize).prop_map(|(left, right, level, choice)| {
            let sign = LEVELS[level].split(' ').cycle().nth(choice).unwrap();
            let from_right = usize::from(sign.ends_with('^'));
            let side = |(bare, _, own): &(String, String, usize), needed| {
                if *own < needed { format!("({bare})") } else { bare.clone() }
            };
            let bare = format!(
                "{} {sign} {}",
                side(&left, level + from_right),
                side(&right, level + 1 - from_right)
            );
            (bare, format!("({} {sign} {})", left.1, right.1), level)
        })
    })
}

proptest! {
    #![proptest_config(seeded(300))]
    #[test]
    fn needless_parentheses_change_nothing((bare, grouped, _) in grouped_expressions()) {
        prop_assert_eq!(expression(&bare), expression(&grouped));
    }
}
