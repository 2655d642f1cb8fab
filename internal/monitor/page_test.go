package monitor_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
)

// browser is a tab of headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func browse(t *testing.T, url string) browser {
	names := []string{"chromium", "chromium-browser", "google-chrome", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"}
	i := slices.IndexFunc(names, func(name string) bool { _, err := exec.LookPath(name); return err == nil })
	if i < 0 {
		shared.Missing(t, "Chromium is not installed")
	}
	ctx, cancel := context.WithTimeout(context.Background(), testenv.Patience)
	t.Cleanup(cancel)
	// chromedp turns the sandbox off by itself for root, who cannot have one.
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(names[i]),
		chromedp.WindowSize(1400, 1000), chromedp.WSURLReadTimeout(testenv.Patience))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx, chromedp.WithErrorf(func(string, ...any) {})) // It complains of events that it does not know.
	t.Cleanup(cancel)
	b := browser{t, ctx}
	b.do(chromedp.Navigate(url), chromedp.Evaluate(`window.faults = [];
		for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"]) addEventListener(kind, e => faults.push(kind + " " + (e.message ?? e.reason ?? e.violatedDirective)))`, nil))
	return b
}

func (b browser) do(actions ...chromedp.Action) {
	b.t.Helper()
	testenv.Must(b.t, chromedp.Run(b.ctx, actions...))
}

// is waits for a script to give a value.
func (b browser) is(script, want string) {
	b.t.Helper()
	b.await(script, func(got string) bool { return got == want }, want)
}

// shows waits for an element to show some texts.
func (b browser) shows(selector string, texts ...string) {
	b.t.Helper()
	script := fmt.Sprintf(`(e => e?.checkVisibility() && e.innerText)(document.querySelector(%q))`, selector)
	b.await(script, func(got string) bool {
		return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(got, text) })
	}, texts)
}

func (b browser) await(script string, holds func(string) bool, want any) {
	b.t.Helper()
	var got string
	testenv.Eventually(b.t, func() error {
		if err := chromedp.Run(b.ctx, chromedp.Evaluate("String("+script+")", &got)); err != nil {
			b.t.Fatalf("%s: %v; last got %q, want %q", script, err, got, want)
		}
		if !holds(got) {
			return fmt.Errorf("%s: got %q, want %q", script, got, want)
		}
		return nil
	})
}

// click does not use the mouse, since the page moves as changesets arrive.
func (b browser) click(selector string) {
	b.t.Helper()
	b.is(fmt.Sprintf(`document.querySelector(%q)?.dispatchEvent(new MouseEvent("click", {bubbles: true})) !== undefined`, selector), "true")
}

func TestPage(t *testing.T) {
	r := shop(t, 1)
	b := browse(t, r.sites[0].URL)
	b.shows("#state", "live")
	b.shows("#pipeline", "slot is active", "3 added, 0 removed", "0 events waiting")
	b.shows("#changesets", "ex:shop1", `ex:name "Corner"`)

	const markup = `<img src=x onerror=alert(1)></div><script>alert(2)</script>&amp;`
	r.Exec(t, `UPDATE shop SET name = $1::text || chr(8238), site = $1`, markup)
	b.shows("#changesets .removed", `ex:name "Corner"`)
	b.shows("#changesets .added", `ex:name "`+markup+`\u202E"`)
	b.shows("#pipeline", "4 added, 1 removed", "latest")

	b.click("#changesets .head a")
	b.shows("#subject", "3 quads", markup, `From table public.shop, id = "1"`)
	b.shows("#subject .quad", "a ex:Shop", "Rule 1 · <#Shop> · mapping.ttl:2:", "Rule 5 · <#Again> · mapping.ttl:8:")
	r.Exec(t, `INSERT INTO item VALUES (2, 1)`)
	b.shows("#subject", "4 quads", "ex:sells ex:item2")

	b.click("#subject .quad:last-of-type .why a")
	b.shows("#rules", "ex:shop{id}", "ex:sells ex:item{item}", "<#Stock>")
	b.shows("#rule-count", "1 of 6")
	b.is(`[...document.querySelectorAll("#paths .table text")].map(e => e.textContent)`, "shop,item")
	b.is(`[...document.querySelectorAll("#overview .pivot text")].map(e => e.textContent)`, "shop")
	b.click(`#overview a[href$="item"]`)
	b.shows("#paths", "A change to item reaches 1 other pivot")
	b.do(chromedp.Evaluate(`void import("./drawing.js").then(drawing => { window.drawing = drawing })`, nil))
	b.is(`window.drawing?.columns("credit.cid = artistcredit.cid, credit.a = artistcredit.b", ["credit", "artistcredit"])`, "cid, a = b")

	b.click(`nav [data-tab=rejects]`)
	b.shows("#reject-list", "<img src=x", `table public.shop, id = "1"`, "<#Shop> · mapping.ttl:4:")
	b.click(`nav [data-tab=workers]`)
	b.shows("#worker-list", "this worker", "0, 1")

	b.click(`nav [data-tab=live]`)
	b.shows("#subject", "Pick a subject")
	b.do(chromedp.SendKeys("#query", "ex:sh"+kb.Enter, chromedp.ByQuery))
	b.shows("#subject", "Nothing is published about <http://example.com/sh>", "ex:shop1")
	r.Exec(t, `INSERT INTO item SELECT generate_series(3, 1000), 1`)
	r.settle(t)
	b.click("#subject .chips a")
	b.shows("#subject", "the first ")
	b.is(`(document.querySelector("#subject .more")?.click(), document.querySelectorAll("#subject .quad").length)`, "1002")

	b.is(`document.querySelectorAll("main img, main script").length`, "0")
	b.is(`performance.getEntriesByType("resource").filter(e => !e.name.startsWith(location.origin)).length`, "0")
	b.is(`faults`, "")
	b.is(`(() => { try { document.body.innerHTML = "<p>" } catch (e) { return e.name } })()`, "TypeError")

	r.sites[0].Close()
	b.shows("#troubles", "The worker does not answer")
}

func TestPageWithALargeMapping(t *testing.T) {
	turtle, err := os.ReadFile(shared.Path(t, "data/mappings/npd/npd-v2-ql.r2rml.ttl"))
	testenv.Must(t, err)
	db := pgtest.New(t)
	db.Load(t, shared.Path(t, "data/mappings/npd/npd-schema.sql"))
	db.Exec(t, `DO $$ DECLARE t regclass; BEGIN
		FOR t IN SELECT oid FROM pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace LOOP EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', t); END LOOP; END $$`)
	b := browse(t, start(t, db, string(turtle), 1).sites[0].URL+"/#mapping?table=company")
	b.shows("#mapping-size", "1,177 triples maps, 69 tables")
	b.is(`document.querySelectorAll("#overview .table").length`, "69")
	b.shows("#rule-count", "of 1,177 read company")
	b.do(chromedp.SendKeys("#filter", "Mapping:00023:", chromedp.ByQuery))
	b.shows("#rule-count", "1 of 1,177 match")
	b.shows("#rules", "npdv:wellboreWaterDepth")
	b.do(chromedp.EmulateViewport(400, 800))
	b.is(`document.documentElement.scrollWidth <= innerWidth`, "true")
	b.is(`faults`, "")
}

func TestWhyNamesTheAxioms(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, "CREATE TABLE shop (id int PRIMARY KEY); INSERT INTO shop VALUES (1)")
	s := streamtest.New(t, db, streamtest.Options{Sync: true, Mapping: feedtest.Prefixes +
		`<#Shop> rr:logicalTable [ rr:tableName "shop" ] ; rr:subjectMap [ rr:template "http://example.com/shop{id}" ; rr:class ex:Shop ] .`})
	var url string
	s.StartSync(t, t.TempDir(), func(o *processor.SyncOptions) {
		url = "http://" + o.StatusPage.Listener.Addr().String()
		o.View.Ontology = []r2rml.File{{Name: "trade.ttl", Data: []byte(`@prefix ex: <http://example.com/> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
ex:Shop rdfs:subClassOf ex:Business .
ex:Business rdfs:subClassOf ex:Agent .`)}}
	})
	s.Wait(t)
	b := browse(t, url)
	b.shows("#changesets", "ex:shop1")
	b.click("#changesets .head a")
	b.shows("#subject", "3 quads", "Inferred from rule 1", "ex:Shop rdfs:subClassOf ex:Business · trade.ttl:2:", "ex:Business rdfs:subClassOf ex:Agent · trade.ttl:3:")
}
