package sqlview

import (
	"slices"

	pg "github.com/sqlc-dev/oliphant"
	"google.golang.org/protobuf/proto"
)

// amongPeers gives the result of a SELECT with windows or DISTINCT ON, in which one row decides whether or how
// another comes out. It does so only for its peers: the rows that equal it in all that every partition goes by.
//
// So those outputs are like the keys of a GROUP BY, and keep their origins. The others are like aggregates.
// written has the expression behind each output, or nil for one that a star stands for.
func (a *analyzer) amongPeers(stmt *pg.SelectStmt, s *scope, result row, written []*pg.Node) row {
	a.skeleton.Monotone = false
	// Outputs are told apart by what they name, not by their origins, which may agree in only one arm of a UNION.
	is := func(output int, n *pg.Node) bool {
		if ref := n.GetColumnRef(); ref != nil {
			f, _, certain := s.column(texts(ref.Fields))
			return certain && f.id != 0 && f.id == result.fields[output].id
		}
		return written[output] != nil && proto.Equal(withoutLocations(n), withoutLocations(written[output]))
	}
	// DISTINCT ON takes a number or a bare name for an output first.
	isDistinctOn := func(output int, n *pg.Node) bool {
		if n.GetAConst() != nil {
			return !result.open && int(n.GetAConst().GetIval().GetIval()) == output+1
		}
		if parts := texts(n.GetColumnRef().GetFields()); len(parts) == 1 {
			if _, named := result.find(parts[0]); named || result.hasUnknownNames() {
				return result.fields[output].name == parts[0]
			}
		}
		return is(output, n)
	}
	peers := a.merge(result)
	for i := range peers.fields {
		shared := !hasDistinctOn(stmt) || slices.ContainsFunc(stmt.DistinctClause, func(n *pg.Node) bool { return isDistinctOn(i, n) })
		for _, window := range a.inBlock.windows {
			shared = shared && slices.ContainsFunc(partitionOf(window, stmt), func(n *pg.Node) bool { return is(i, n) })
		}
		if !shared {
			peers.fields[i].Output = Output{}
		}
	}
	return peers
}

func hasDistinctOn(stmt *pg.SelectStmt) bool {
	return len(stmt.DistinctClause) > 0 && stmt.DistinctClause[0].GetNode() != nil
}

// partitionOf returns a window's PARTITION BY, which it may take from a named window.
func partitionOf(window *pg.WindowDef, stmt *pg.SelectStmt) []*pg.Node {
	name := window.Name + window.Refname // OVER w has the one, and OVER (w ...) the other.
	for _, n := range slices.Backward(stmt.WindowClause) {
		if named := n.GetWindowDef(); named.Name == name {
			window, name = named, named.Refname
		}
	}
	return window.PartitionClause
}

// WithSpellings returns the branch for outputs that are merged with values which are only loosely equal, as citext's are.
//
// Such an output is spelt as in some row of its origin's table that equals the merged ones, and deleting any of them may
// bring out another spelling. So it comes from a further occurrence of that table, which is joined on these outputs.
func (b *Branch) WithSpellings(outputs []int) *Branch {
	result := &Branch{Occurrences: slices.Clone(b.Occurrences), Edges: slices.Clone(b.Edges), Outputs: slices.Clone(b.Outputs)}
	twins := map[int]int{}
	for _, output := range outputs {
		origin := b.Outputs[output].Origin
		if _, known := twins[origin.Occurrence]; !known {
			twins[origin.Occurrence] = len(result.Occurrences)
			result.Occurrences = append(result.Occurrences, &Occurrence{Table: b.Occurrences[origin.Occurrence].Table})
		}
		spelling := *origin
		spelling.Occurrence = twins[origin.Occurrence]
		result.Edges = append(result.Edges, Edge{From: origin, To: &spelling}, Edge{From: &spelling, To: origin})
		result.Outputs[output] = Output{Origin: &spelling}
	}
	return result
}
