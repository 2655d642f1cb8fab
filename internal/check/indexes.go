package check

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

const (
	// largeTable is a size that takes about a second to index.
	largeTable         = 64 << 20
	createConcurrently = "CREATE INDEX CONCURRENTLY"
)

// FindLarge returns Input.Large.
func FindLarge(ctx context.Context, db *replica.DB, plan *rule.Plan) (map[schema.Name]bool, error) {
	large := map[schema.Name]bool{}
	for _, table := range plan.Tables {
		bytes, err := db.Size(ctx, table)
		if err != nil {
			return nil, fmt.Errorf("asking for the size of %s: %w", table.Name, err)
		}
		large[table.Name] = bytes > largeTable
		for _, store := range table.Stores() {
			large[store.Name] = large[store.Name] || large[table.Name]
		}
	}
	return large, nil
}

func indexes(in Input) (findings []Finding) {
	var lacking tally[string]
	causes := map[string]string{}
	planned := map[*schema.Relation][]string{}
	for _, r := range in.Plan.Rules {
		for _, access := range r.Accesses {
			for _, table := range unindexed(access, in.Large) {
				leader, sql := indexFor(rule.Access{Table: table, Columns: access.Columns}, in.Large[table.Name])
				if sql == "" {
					continue
				}
				if _, known := causes[sql]; !known && slices.ContainsFunc(planned[table], func(c string) bool { return slices.Contains(access.Columns, c) }) {
					continue // An index that is already proposed will serve.
				}
				lacking.add(sql, r)
				causes[sql] = fmt.Sprintf("%s has no index on (%s), so each batch reads all of it for", table.Name, strings.Join(access.Columns, ", "))
				planned[table] = append(planned[table], leader)
			}
		}
	}
	for _, sql := range lacking.keys {
		findings = append(findings, Finding{Severity: Warning, Topic: Indexes, kind: noIndex, rules: len(lacking.rules[sql]), Cause: causes[sql] + " " + mapList(lacking.rules[sql]),
			Advice: "Add one:", SQL: sql})
	}
	return findings
}

// unindexed returns the tables that need an index for an access. One on a partitioned table reaches its partitions, but none reaches inheriting tables.
// It cannot be built concurrently, so the partitions of a large one get their own.
func unindexed(access rule.Access, large map[schema.Name]bool) []*schema.Relation {
	tables := slices.DeleteFunc(access.Table.Stores(), func(store *schema.Relation) bool {
		return store.Kind == schema.ForeignTable || store.IndexedColumn(access.Columns, false) != ""
	})
	if access.Table.Kind == schema.PartitionedTable && len(tables) > 0 && !large[access.Table.Name] {
		return []*schema.Relation{access.Table}
	}
	return tables
}

// indexFor proposes an index that no row can fail to fit: a B-tree refuses an entry past about 2,700 bytes.
func indexFor(access rule.Access, large bool) (leader, sql string) {
	var short, long []string
	room := 2600
	for _, name := range access.Columns {
		switch c := access.Table.Column(name); {
		case !c.Type.Comparable() || c.Generation == schema.Virtual:
		case maxBytes(c.Type) <= room:
			short, room = append(short, name), room-maxBytes(c.Type)
		default:
			long = append(long, name)
		}
	}
	method, columns := "", short
	if len(short) == 0 {
		method, columns = " USING hash", long[:min(1, len(long))]
	}
	if len(columns) == 0 {
		return "", ""
	}
	quoted := make([]string, len(columns))
	for i, name := range columns {
		quoted[i] = schema.Quote(name)
	}
	create := "CREATE INDEX"
	if large {
		create = createConcurrently
	}
	return columns[0], fmt.Sprintf("%s ON %s%s (%s);", create, access.Table.Name.SQL(), method, strings.Join(quoted, ", "))
}

func maxBytes(t schema.Type) int {
	const unbounded = 1 << 30
	switch t.Name {
	case "varchar", "bpchar":
		if t.Modifier >= 0 {
			return 4*int(t.Modifier) + 8
		}
		return unbounded
	case "numeric":
		if t.Modifier >= 0 {
			return int(t.Modifier>>16) + 16
		}
		return unbounded
	case "text", "citext", "bytea", "jsonb":
		return unbounded
	}
	return 72
}
