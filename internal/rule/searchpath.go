package rule

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/r2rml"
)

var missingTable = regexp.MustCompile(`^(?:there is no table or view|PostgreSQL refuses the query: relation) "([^".]+)"(?:$| does not exist)`)

// foldSearchPath replaces the problems that one schema outside the search path explains by one that says so.
func (c *compiler) foldSearchPath() {
	if !slices.ContainsFunc(c.problems, func(p r2rml.Problem) bool { return missingTable.MatchString(p.Cause) }) {
		return
	}
	names, err := c.catalog.RelationNames()
	if err != nil {
		return // The problems stand as they are.
	}
	schemasOf := map[string][]string{}
	for _, name := range names {
		if dot := strings.LastIndexByte(name, '.'); dot >= 0 {
			table := strings.Trim(name[dot+1:], `"`)
			schemasOf[table] = append(schemasOf[table], name[:dot])
		}
	}
	for {
		explained, tables := map[string]r2rml.Problems{}, map[string][]string{}
		for _, p := range c.problems {
			if match := missingTable.FindStringSubmatch(p.Cause); match != nil {
				for _, schema := range schemasOf[match[1]] {
					explained[schema], tables[schema] = append(explained[schema], p), appendNew(tables[schema], match[1])
				}
			}
		}
		if len(explained) == 0 {
			return
		}
		best := slices.MaxFunc(slices.Sorted(maps.Keys(explained)), func(a, b string) int { return len(explained[a]) - len(explained[b]) })
		folded, first := explained[best][0], tables[best][0]
		folded.Cause = fmt.Sprintf("table %s is in schema %s, which is not on the role's search_path", first, best)
		folded.Fix = fmt.Sprintf("Did you mean %s.%s? Or add", best, first)
		if n := len(tables[best]); n > 1 {
			folded.Cause = fmt.Sprintf("table %s and %d more that the mapping names are in schema %s, which is not on the role's search_path", first, n-1, best)
			folded.Fix = "Add"
		}
		folded.Fix += fmt.Sprintf(" the schema with ALTER ROLE ... SET search_path = %s, public. It counts only if the role has USAGE on it.", best)
		c.problems = append(slices.DeleteFunc(c.problems, func(p r2rml.Problem) bool { return slices.Contains(explained[best], p) }), folded)
	}
}
