//! A recursive-descent parser for the expressions of `SQUERY`.
//!
//! ```text
//! expression = term { operator term }      the operators of one chain must be the same
//! operator   = "&" | "|" | "-" | "^"
//! term       = "$" number | "(" expression ")"
//!            | "atleast" "(" number "," expression { "," expression } ")"
//! ```

use super::{Expression, Operator};

/// How deep parentheses may be nested. This bounds every recursion over an expression.
pub const MAX_DEPTH: usize = 64;
/// How many mentions of operands an expression may have.
pub const MAX_OPERANDS: usize = 100_000;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid expression at position {position}: {cause}")]
pub struct ExpressionError {
    /// The position in the text, in bytes and counted from 1.
    position: usize,
    cause: ExpressionErrorKind,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
enum ExpressionErrorKind {
    #[error("expected {0}, but found {1}")]
    Expected(&'static str, Found),
    #[error("the '(' at position {0} is not closed")]
    Unclosed(usize),
    #[error("this ')' has no '('")]
    Unopened,
    #[error("'{}' follows '{}', and different operators need parentheses", *.1 as char, *.0 as char)]
    MixedOperators(u8, u8),
    #[error("keys are numbered from $1")]
    KeyZero,
    #[error("there is no such key, since numkeys is {0}")]
    NoSuchKey(usize),
    #[error("the count of atleast must be from 1 to the number of its expressions, which is {0}")]
    WrongCount(usize),
    #[error("parentheses are nested more than {MAX_DEPTH} deep")]
    TooDeep,
    #[error("there are more than {MAX_OPERANDS} operands")]
    TooLarge,
}

/// The byte that the parser found where it expected something else, or `None` at the end of the
/// text.
#[derive(Debug, PartialEq, Eq)]
struct Found(Option<u8>);

impl std::fmt::Display for Found {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 {
            Some(byte) => write!(out, "'{}'", byte.escape_ascii()),
            None => write!(out, "the end"),
        }
    }
}

impl Expression {
    /// Parses an expression whose operands run from `$1` to the number of `keys`. `$1` becomes
    /// operand 0.
    pub fn parse(text: &[u8], keys: usize) -> Result<Self, ExpressionError> {
        let mut parser = ExpressionParser { text, at: 0, keys, depth: 0, operands: 0 };
        let expression = parser.expression()?;
        match parser.peek() {
            None => Ok(expression),
            Some(b')') => Err(parser.error(ExpressionErrorKind::Unopened)),
            Some(_) => Err(parser.expected("an operator (&, |, - or ^)")),
        }
    }
}

struct ExpressionParser<'a> {
    text: &'a [u8],
    /// The offset in `text` of the next byte to read.
    at: usize,
    /// How many keys the command has named, which is the highest valid `$N`.
    keys: usize,
    /// How many parentheses are open.
    depth: usize,
    /// How many operands have been read.
    operands: usize,
}

impl ExpressionParser<'_> {
    fn expression(&mut self) -> Result<Expression, ExpressionError> {
        let first = self.term()?;
        let Some((sign, operator)) = self.peek_operator() else { return Ok(first) };
        let mut terms = vec![first];
        while let Some((next, _)) = self.peek_operator() {
            if next != sign {
                return Err(self.error(ExpressionErrorKind::MixedOperators(sign, next)));
            }
            self.at += 1;
            terms.push(self.term()?);
        }
        Ok(Expression::Combined(operator, terms))
    }

    fn term(&mut self) -> Result<Expression, ExpressionError> {
        const AT_LEAST: &[u8] = b"atleast";
        let next = self.peek();
        let word = self.text[self.at..].get(..AT_LEAST.len());
        if next == Some(b'$') {
            self.operand()
        } else if next == Some(b'(') {
            self.enclosed("an operator (&, |, - or ^) or ')'", Self::expression)
        } else if word.is_some_and(|word| word.eq_ignore_ascii_case(AT_LEAST)) {
            self.at += AT_LEAST.len();
            self.enclosed("an operator (&, |, - or ^), ',' or ')'", Self::at_least)
        } else {
            Err(self.expected("a key such as $1, '(' or atleast"))
        }
    }

    /// Reads `$` and the number of a key.
    fn operand(&mut self) -> Result<Expression, ExpressionError> {
        let position = self.at + 1;
        self.at += 1;
        self.operands += 1;
        let cause = match self.number("the number of a key")? {
            0 => ExpressionErrorKind::KeyZero,
            key if key > self.keys => ExpressionErrorKind::NoSuchKey(self.keys),
            _ if self.operands > MAX_OPERANDS => ExpressionErrorKind::TooLarge,
            key => return Ok(Expression::Operand(key - 1)),
        };
        Err(ExpressionError { position, cause })
    }

    /// Reads an opening parenthesis, then what `inner` reads, then a closing parenthesis.
    /// `expected_next` names all that may follow the inner part, for the error message.
    fn enclosed(
        &mut self,
        expected_next: &'static str,
        inner: fn(&mut Self) -> Result<Expression, ExpressionError>,
    ) -> Result<Expression, ExpressionError> {
        if self.peek() != Some(b'(') {
            return Err(self.expected("'('"));
        } else if self.depth == MAX_DEPTH {
            return Err(self.error(ExpressionErrorKind::TooDeep));
        }
        self.at += 1;
        self.depth += 1;
        let opened = self.at;
        let expression = inner(self)?;
        match self.peek() {
            Some(b')') => self.at += 1,
            Some(_) => return Err(self.expected(expected_next)),
            None => return Err(self.error(ExpressionErrorKind::Unclosed(opened))),
        }
        self.depth -= 1;
        Ok(expression)
    }

    /// Reads what stands between the parentheses of `atleast`.
    fn at_least(&mut self) -> Result<Expression, ExpressionError> {
        self.skip_space();
        let position = self.at + 1;
        let min = self.number("the count of atleast")?;
        let mut terms = Vec::new();
        while self.peek() == Some(b',') {
            self.at += 1;
            terms.push(self.expression()?);
        }
        // The count is checked only if the list is closed. Otherwise `enclosed` reports an error,
        // and drops what this returns.
        if terms.is_empty() {
            return Err(self.expected("',' and an expression"));
        } else if self.peek() == Some(b')') && !(1..=terms.len()).contains(&min) {
            return Err(ExpressionError {
                position,
                cause: ExpressionErrorKind::WrongCount(terms.len()),
            });
        }
        if terms.len() == 1 {
            return Ok(terms.remove(0));
        }
        let operator = if min == 1 {
            Operator::Union
        } else if min == terms.len() {
            Operator::Intersection
        } else {
            Operator::AtLeast(min)
        };
        Ok(Expression::Combined(operator, terms))
    }

    /// Reads a decimal number. One that is too large gives `usize::MAX`. `meaning` names it for the
    /// error message.
    fn number(&mut self, meaning: &'static str) -> Result<usize, ExpressionError> {
        let start = self.at;
        let mut number = 0usize;
        while let Some(digit @ b'0'..=b'9') = self.text.get(self.at) {
            number = number.saturating_mul(10).saturating_add(usize::from(digit - b'0'));
            self.at += 1;
        }
        if self.at > start { Ok(number) } else { Err(self.expected(meaning)) }
    }

    fn peek_operator(&mut self) -> Option<(u8, Operator)> {
        let sign = self.peek()?;
        let operator = match sign {
            b'&' => Operator::Intersection,
            b'|' => Operator::Union,
            b'-' => Operator::Difference,
            b'^' => Operator::SymmetricDifference,
            _ => return None,
        };
        Some((sign, operator))
    }

    /// Skips white space, and returns the next byte without consuming it.
    fn peek(&mut self) -> Option<u8> {
        self.skip_space();
        self.text.get(self.at).copied()
    }

    fn skip_space(&mut self) {
        self.at = self.text.len() - self.text[self.at..].trim_ascii_start().len();
    }

    fn expected(&self, what: &'static str) -> ExpressionError {
        self.error(ExpressionErrorKind::Expected(what, Found(self.text.get(self.at).copied())))
    }

    fn error(&self, cause: ExpressionErrorKind) -> ExpressionError {
        ExpressionError { position: self.at + 1, cause }
    }
}
