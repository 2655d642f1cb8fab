package sqlview

import (
	"regexp"
	"slices"
	"strings"

	pg "github.com/sqlc-dev/oliphant"

	"github.com/quadfeed/quadfeed/internal/schema"
)

func addNew[T comparable](list *[]T, items ...T) {
	for _, item := range items {
		if !slices.Contains(*list, item) {
			*list = append(*list, item)
		}
	}
}

func qualifiedName(nodes []*pg.Node) schema.Name {
	parts := append([]string{"", ""}, texts(nodes)...)
	return schema.Name{Schema: parts[len(parts)-2], Name: parts[len(parts)-1]}
}

var textSearch = regexp.MustCompile(`to_ts(vector|query)$|^ts_(headline|lexize|debug|parse)$|^unaccent$|^reg(config|dictionary)$`)

// UsesOf returns all that a query and the views in its skeleton name or read, beside tables.
func UsesOf(q Query, skeleton *Skeleton) (uses schema.Uses, err error) {
	queries := []Query{q}
	for _, view := range skeleton.Views {
		definition, err := Parse(view.Definition)
		if err != nil {
			return uses, err
		}
		queries = append(queries, definition)
	}
	for _, q := range queries {
		walk(q.stmt, func(n *pg.Node) bool { noteUse(&uses, n); return true })
	}
	for _, branch := range skeleton.Branches {
		for _, occurrence := range branch.Occurrences {
			for _, c := range occurrence.Table.Columns {
				if occurrence.Reads[c] {
					addNew(&uses.Values, c.Type)
				}
			}
			// The whole row may be cast, or passed to a function.
			if len(occurrence.Reads) == len(occurrence.Table.Columns) {
				addNew(&uses.Values, schema.Type{OID: occurrence.Table.RowType})
			}
		}
	}
	uses.TextSearch = searchesText(uses)
	return uses, nil
}

func searchesText(uses schema.Uses) bool {
	return slices.Contains(uses.Operators, "@@") ||
		slices.ContainsFunc(slices.Concat(uses.Functions, uses.Types), func(n schema.Name) bool { return textSearch.MatchString(n.Name) })
}

func noteUse(uses *schema.Uses, n *pg.Node) {
	switch v := n.Node.(type) {
	case *pg.Node_FuncCall:
		name := qualifiedName(v.FuncCall.Funcname)
		addNew(&uses.Functions, name)
		if len(v.FuncCall.Args) == 1 {
			addNew(&uses.Types, name) // mood(v) is a cast.
		}
	case *pg.Node_AExpr:
		if name := lastText(v.AExpr.Name); strings.Contains(name, "BETWEEN") {
			addNew(&uses.Operators, "<", "<=", ">", ">=")
		} else {
			addNew(&uses.Operators, name)
		}
	case *pg.Node_SubLink:
		if len(v.SubLink.OperName) > 0 {
			addNew(&uses.Operators, lastText(v.SubLink.OperName))
		} else if v.SubLink.Testexpr != nil {
			addNew(&uses.Operators, "=")
		}
	case *pg.Node_JoinExpr:
		if v.JoinExpr.IsNatural || len(v.JoinExpr.UsingClause) > 0 {
			addNew(&uses.Operators, "=")
		}
	case *pg.Node_CaseExpr:
		if v.CaseExpr.Arg != nil {
			addNew(&uses.Operators, "=")
		}
	case *pg.Node_SortBy:
		if len(v.SortBy.UseOp) > 0 {
			addNew(&uses.Operators, lastText(v.SortBy.UseOp))
		}
	case *pg.Node_AIndirection:
		addNew(&uses.Fields, slices.DeleteFunc(texts(v.AIndirection.Indirection), func(name string) bool { return name == "" })...)
	case *pg.Node_CollateClause:
		addNew(&uses.Collations, lastText(v.CollateClause.Collname))
	}
	// A type is named in casts, in the columns of a function's result, and in XML and JSON syntax.
	for _, name := range []*pg.TypeName{n.GetTypeCast().GetTypeName(), n.GetColumnDef().GetTypeName(), n.GetRangeTableFuncCol().GetTypeName(),
		n.GetJsonTableColumn().GetTypeName(), n.GetJsonFuncExpr().GetOutput().GetTypeName()} {
		if name != nil {
			addNew(&uses.Types, qualifiedName(name.Names))
		}
	}
}

var (
	sessionValue = regexp.MustCompile(`^(current_(date|time|timestamp|user|role|schema)|localtime(stamp)?|session_user)$`)
	timeLiteral  = regexp.MustCompile(`(?i)^'(now|today|tomorrow|yesterday)'$`)
)

// UsesOfBody returns what the text of a function may name, in any language, and what that text alone gives away.
// It goes by words, and takes each for a type.
func UsesOfBody(text string) (uses schema.Uses, body schema.Routine) {
	const operatorBytes = "+-*/<>=~!@#%^&|`?"
	all := append(tokens(text), token{}, token{}, token{})
	for i := 0; i < len(all)-3; i++ {
		t, name := all[i], strings.ToLower(all[i].text)
		switch {
		case strings.Contains(operatorBytes, name):
			for strings.Contains(operatorBytes, all[i+1].text) && all[i+1].at == all[i].at+1 {
				i++
				name += all[i].text
			}
			addNew(&uses.Operators, name, name[:1]+strings.TrimRight(name[1:], "+-")) // A sign may follow at once.
			continue
		case name[0] == '"':
			name = strings.ReplaceAll(strings.Trim(t.text, `"`), `""`, `"`)
		case !t.word() || name[0] >= '0' && name[0] <= '9':
			cast := all[i+1].text == ":" && (strings.EqualFold(all[i+3].text, "date") || strings.HasPrefix(strings.ToLower(all[i+3].text), "time"))
			body.Volatile = body.Volatile || cast && timeLiteral.MatchString(name)
			continue
		default:
			body.Volatile = body.Volatile || sessionValue.MatchString(name)
			body.MayReadTables = body.MayReadTables || name == "table" || name == "execute"
		}
		addNew(&uses.Types, schema.Name{Name: name})
		if all[i+1].text == "(" {
			addNew(&uses.Functions, schema.Name{Name: name})
		} else if i > 0 && all[i-1].text == "." {
			addNew(&uses.Fields, name)
		}
	}
	uses.TextSearch = searchesText(uses)
	return uses, body
}
