package mappings

import (
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
)

func TestExplainAPart(t *testing.T) {
	t.Parallel()
	url := newDB(t, schoolSchema).PrimaryURL
	for _, flags := range [][]string{{"--table", "teaching"}, {"--table", "public.teaching"}, {"--triples-map", "Teaching"}} {
		text := command(t, "explain", url, schoolMapping, flags...).Stdout
		wantText(t, text, "Legend\n", "Ψ2  OTR", "public.teaching: 2\n")
		if strings.Contains(text, "ex:mail") || strings.Contains(text, "public.person") {
			t.Errorf("%s shows another rule:\n%s", flags, text)
		}
	}
	wantText(t, command(t, "explain", url, schoolMapping, "--table", "teachng").Stderr, `matches no rule; did you mean "teaching"?`)
	text := command(t, "explain", url, schoolMapping, "--ontology", feedtest.File(t, "o.ttl", schoolOntology+"ex:A owl:disjointWith ex:B .")).Stdout
	wantText(t, text, "because Ψ2\n            ex:teaches rdfs:domain ex:Teacher (", "axioms used: 3", "1 axiom is not used, as a constraint", "ex:A owl:disjointWith ex:B (")
}
