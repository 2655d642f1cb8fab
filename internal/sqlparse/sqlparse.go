// Package sqlparse gives PostgreSQL's syntax tree of SQL text, and refuses text that would take too long or too much stack.
package sqlparse

import (
	"errors"

	pg "github.com/sqlc-dev/oliphant"
	"github.com/sqlc-dev/oliphant/ast"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// ErrTooComplex says that SQL is past the limits. It may well be valid.
var ErrTooComplex = errors.New("the SQL is too large or too deeply nested to analyse")

// Go cannot recover from a stack overflow, so the limits are checked before anything recurses.
const (
	maxBytes = 4 << 20
	// maxOpenTokens bounds the parser's stack: the tokens of the list items that it is inside at one time.
	maxOpenTokens = 50_000
	// maxTokenReads bounds its time.
	maxTokenReads = 5_000_000
	// maxTreeDepth bounds the stack of whoever walks the tree.
	maxTreeDepth = 10_000
)

// Parse returns the tree of any number of statements.
func Parse(sql string) (tree *pg.ParseResult, err error) {
	defer func() {
		if recover() != nil {
			tree, err = nil, errors.New("the SQL parser failed on it")
		}
	}()
	if len(sql) > maxBytes {
		return nil, ErrTooComplex
	}
	scan, err := pg.Scan(sql)
	if err != nil {
		return nil, err
	}
	if !affordable(scan.Tokens) {
		return nil, ErrTooComplex
	}
	if tree, err = pg.Parse(sql); err != nil {
		return nil, err
	}
	if !within(tree.ProtoReflect(), maxTreeDepth) {
		return nil, ErrTooComplex
	}
	return tree, nil
}

// affordable bounds the parser's work from above. The parser backtracks: it may read a subquery once for each
// parenthesis just before it, and the arguments of a function with two syntaxes twice. Nesting multiplies those.
func affordable(tokens []*pg.ScanToken) bool {
	type bracket struct{ weight, outer int }
	stack := []bracket{{weight: 1}}
	var open, reads, parentheses int
	var previous ast.Token
	for _, token := range tokens {
		top := &stack[len(stack)-1]
		open++
		switch token.Token {
		case ast.Token_SQL_COMMENT, ast.Token_C_COMMENT:
			open--
			continue
		case '(', '[':
			weight := top.weight
			if previous == ast.Token_SUBSTRING || previous == ast.Token_OVERLAY || previous == ast.Token_JSON_OBJECT {
				weight *= 2
			}
			stack = append(stack, bracket{weight, open})
		case ')', ']':
			if len(stack) > 1 {
				open, stack = top.outer, stack[:len(stack)-1]
			}
		case ',', ';':
			open = top.outer
		case ast.Token_SELECT, ast.Token_WITH, ast.Token_VALUES, ast.Token_TABLE:
			top.weight *= max(parentheses, 1)
		}
		if token.Token == '(' {
			parentheses++
			reads += parentheses // the look ahead for a subquery
		} else {
			parentheses = 0
		}
		previous = token.Token
		if reads += stack[len(stack)-1].weight; reads > maxTokenReads || open > maxOpenTokens {
			return false
		}
	}
	return true
}

func within(m protoreflect.Message, depth int) bool {
	ok := depth > 0
	m.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case !ok || field.Message() == nil:
		case field.IsList():
			for i := 0; ok && i < value.List().Len(); i++ {
				ok = within(value.List().Get(i).Message(), depth-1)
			}
		default:
			ok = within(value.Message(), depth-1)
		}
		return ok
	})
	return ok
}
