package connector

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// listItem is one expression of a list. A comma ends it, unless escaped or within brackets.
var listItem = regexp.MustCompile(`(?:\\.|\{[^}]*\}|\[[^\]]*\]|[^,\\])+`)

// matches reports whether a list of Java expressions matches a whole name, in any case.
// If an expression is beyond Go, it says so and returns ifUnsure.
func (a *auditor) matches(key, name string, ifUnsure bool) bool {
	unsure := false
	for _, item := range listItem.FindAllString(a.config[key], -1) {
		item = strings.TrimSpace(item)
		expression, err := regexp.Compile(`(?i)^(?:` + item + `)$`)
		if err != nil || strings.HasPrefix(item, "${") {
			a.report(false, fmt.Sprintf("has %s in %s, which cannot be checked", item, key), "see that it leaves out nothing that the mapping reads")
			unsure = true
		} else if expression.MatchString(name) {
			return true
		}
	}
	return unsure && ifUnsure
}

// passes applies the include or exclude list of schemas, tables or columns.
func (a *auditor) passes(kind, name string) bool {
	if include := kind + ".include.list"; strings.TrimSpace(a.config[include]) != "" {
		return a.matches(include, name, true)
	}
	return !a.matches(kind+".exclude.list", name, false)
}

func (a *auditor) captures(t *schema.Relation) bool {
	return a.passes("schema", t.Name.Schema) && a.passes("table", t.Name.String())
}

// checkColumns looks for columns that are left out or altered.
func (a *auditor) checkColumns(tables []*schema.Relation) {
	altering := slices.DeleteFunc(slices.Sorted(maps.Keys(a.config)), func(key string) bool {
		return !strings.HasPrefix(key, "column.mask.") && !strings.HasPrefix(key, "column.truncate.")
	})
	for _, t := range tables {
		if !a.captures(t) {
			continue
		}
		for _, c := range t.Columns {
			name := t.Name.String() + "." + c.Name
			if !a.passes("column", name) {
				a.report(false, "leaves out column "+name+", so a rule that joins on it sweeps", "if the mapping reads it, change column.include.list or column.exclude.list")
			}
			for _, key := range altering {
				if a.matches(key, name, false) {
					a.report(true, "alters the values of column "+name+" ("+key+")", "move it to column.exclude.list, or send it whole")
				}
			}
		}
	}
}
