//! The values of expressions. Every value passes one place that counts its memory and its work.

use super::{Machine, Run, check_length};
use crate::rexx::{
    error::{Fault, fail, quoted},
    limits,
    syntax::code::{Expr, Operator},
    words,
};
use std::cmp::Ordering;

impl Machine<'_> {
    /// The value of a whole expression, which TRACE R shows.
    pub(super) fn result(&mut self, expression: &Expr) -> Run<Vec<u8>> {
        let value = self.evaluate(expression)?;
        self.trace_result(">>>", &value);
        Ok(value)
    }

    pub(super) fn test(&mut self, expression: &Expr) -> Run<bool> {
        Ok(truth(&self.result(expression)?)?)
    }

    pub(super) fn number(&mut self, expression: &Expr) -> Run<Vec<u8>> {
        let value = self.result(expression)?;
        Ok(self.routine.numeric.normalize(&value)?)
    }

    pub(super) fn count(&mut self, expression: &Expr) -> Run<usize> {
        let value = self.result(expression)?;
        let count = self.routine.numeric.count(&value);
        Ok(count.ok_or_else(|| Fault::new(26, format!("{} is not a whole number of 0 or more", quoted(&value))))?)
    }

    pub(super) fn evaluate(&mut self, expression: &Expr) -> Run<Vec<u8>> {
        if self.nesting == limits::EVALUATION_DEPTH {
            return Err(Fault::new(11, "too many expressions are unfinished").into());
        }
        let held = self.held;
        self.nesting += 1;
        let value = match expression {
            Expr::Literal(text) => Ok((">L>", text.clone())),
            Expr::Variable(variable) => self.value_of(variable).map(|value| (">V>", value)),
            Expr::Call(call) => self.call_function(call).map(|value| (">F>", value)),
            Expr::Not(operand) => self.evaluate(operand).and_then(|value| Ok((">P>", logical(!truth(&value)?)))),
            Expr::Signed(sign, operand) => self
                .evaluate(operand)
                .and_then(|value| Ok((">P>", self.routine.numeric.calculate(b"0", *sign, &value)?))),
            Expr::Chain(first, rest) => self.chain(first, rest).map(|value| ("", value)),
        };
        self.nesting -= 1;
        let (tag, value) = value?;
        self.produce(held, tag, &value)?;
        Ok(value)
    }

    /// Counts `value` in place of all that was held to work it out.
    fn produce(&mut self, held_before: usize, tag: &str, value: &Vec<u8>) -> Run<()> {
        self.held = held_before;
        self.hold(value.capacity() + limits::ITEM_COST)?;
        if !tag.is_empty() {
            self.trace_intermediate(tag, value);
        }
        self.spend(value.len() + 1)
    }

    fn chain(&mut self, first: &Expr, rest: &[(Operator, Expr)]) -> Run<Vec<u8>> {
        let held = self.held;
        let mut value = self.evaluate(first)?;
        for (operator, operand) in rest {
            let operand = self.evaluate(operand)?;
            value = self.apply(value, *operator, &operand)?;
            self.produce(held, ">O>", &value)?;
        }
        Ok(value)
    }

    fn apply(&mut self, mut left: Vec<u8>, operator: Operator, right: &[u8]) -> Run<Vec<u8>> {
        let numeric = self.routine.numeric;
        Ok(match operator {
            Operator::Arithmetic(operator) => {
                self.spend(numeric.digits * numeric.digits / 8)?;
                numeric.calculate(&left, operator, right)?
            }
            Operator::Join { blank } => {
                let length = check_length(left.len() + usize::from(blank) + right.len())?;
                left.reserve_exact(length - left.len());
                left.extend(blank.then_some(b' '));
                left.extend_from_slice(right);
                left
            }
            Operator::Compare { strict: true, holds } => logical(holds(left.as_slice().cmp(right))),
            Operator::Compare { strict: false, holds } => {
                logical(holds(numeric.compare(&left, right).unwrap_or_else(|| compare_padded(&left, right))))
            }
            Operator::And => logical(truth(&left)? & truth(right)?),
            Operator::Or => logical(truth(&left)? | truth(right)?),
            Operator::Xor => logical(truth(&left)? ^ truth(right)?),
        })
    }
}

fn truth(value: &[u8]) -> Result<bool, Fault> {
    match value {
        b"0" => Ok(false),
        b"1" => Ok(true),
        _ => fail(34, format!("found {}", quoted(value))),
    }
}

fn logical(truth: bool) -> Vec<u8> {
    vec![b'0' + u8::from(truth)]
}

fn compare_padded(left: &[u8], right: &[u8]) -> Ordering {
    let (left, right) = (words::trim(left), words::trim(right));
    let byte = |text: &[u8], at: usize| text.get(at).copied().unwrap_or(b' ');
    let length = left.len().max(right.len());
    (0..length).map(|at| byte(left, at)).cmp((0..length).map(|at| byte(right, at)))
}
