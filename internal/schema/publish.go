package schema

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// PostgreSQL accepts any table into a publication, and any replica identity on a
// table. It is the application's next UPDATE or DELETE that fails if the two do
// not fit. So whatever publishes a table, or advises on its identity, asks here first.

// PublishGenerated is the publication option that NeedsGeneratedPublished asks for. It exists from PostgreSQL 18.
const PublishGenerated = "publish_generated_columns = stored"

// Membership is a table's place in a publication that sends its updates or deletes.
type Membership struct {
	Publication string
	// Own says that the publication is the feed's, so that nobody else depends on its options.
	Own bool
	// ColumnList says that only some columns are sent, and Generated that the publication has PublishGenerated.
	ColumnList, Generated bool
}

// HasIdentity reports whether the table has a replica identity.
func (r *Relation) HasIdentity() bool {
	return slices.ContainsFunc(r.Columns, func(c *Column) bool { return c.InIdentity })
}

// generated returns a generated column of this kind that PostgreSQL wants published, or nil.
// With full it answers for REPLICA IDENTITY FULL, and otherwise for the present identity.
func (r *Relation) generated(kind Generation, full bool) *Column {
	for _, c := range r.Columns {
		if r.ServerVersion >= 18 && c.Generation == kind && (full || c.InIdentity) {
			return c
		}
	}
	return nil
}

// WhyUnpublishable says why UPDATE and DELETE on the table would fail in any publication, or is "".
// The text follows the table's name.
func (r *Relation) WhyUnpublishable() string {
	if !r.HasIdentity() {
		return "has no replica identity"
	}
	if c := r.generated(Virtual, false); c != nil {
		return "has the virtual generated column " + c.Name + " in its replica identity"
	}
	return ""
}

// NeedsGeneratedPublished reports whether UPDATE and DELETE on the table would fail in a publication without PublishGenerated.
func (r *Relation) NeedsGeneratedPublished() bool { return r.generated(Stored, false) != nil }

// FullNeedsGeneratedPublished is NeedsGeneratedPublished for the table under REPLICA IDENTITY FULL.
func (r *Relation) FullNeedsGeneratedPublished() bool { return r.generated(Stored, true) != nil }

// WhyNotFull says why REPLICA IDENTITY FULL would make the table's writes fail, or is "".
// It takes for granted that the feed's own publication gets PublishGenerated first.
func (r *Relation) WhyNotFull() string {
	if c := r.generated(Virtual, true); c != nil {
		return "it has the virtual generated column " + c.Name
	}
	for _, m := range r.Memberships {
		if m.ColumnList {
			return "publication " + m.Publication + " sends only some of its columns"
		}
		if c := r.generated(Stored, true); c != nil && !m.Generated && !m.Own {
			return "publication " + m.Publication + " does not send its generated column " + c.Name
		}
	}
	return ""
}

// IdentityFix returns a statement that makes an unpublishable table publishable, or "" if only
// a new key can. full says that it is REPLICA IDENTITY FULL, for which see FullNeedsGeneratedPublished.
func (r *Relation) IdentityFix() (sql string, full bool) {
	alter := "ALTER TABLE " + r.Name.SQL() + " REPLICA IDENTITY "
	if r.WhyNotFull() == "" {
		return alter + "FULL;", true
	}
	for _, index := range r.Indexes {
		unfit := func(name string) bool { return !r.Column(name).NotNull || r.Column(name).Generation != 0 }
		switch {
		case !index.Unique || index.Deferrable || slices.ContainsFunc(index.Columns, unfit):
		case index.Primary:
			return alter + "DEFAULT;", false
		default:
			return alter + "USING INDEX " + Quote(index.Name) + ";", false
		}
	}
	return "", false
}

// RefuseToPublish returns an error, with the fix, if putting these tables in a publication
// would make the application's writes fail. generated says that the publication has PublishGenerated.
func RefuseToPublish(tables []*Relation, generated bool) error {
	var faults []string
	for _, t := range tables {
		if why := t.WhyUnpublishable(); why != "" {
			fix := "add a primary key"
			if sql, full := t.IdentityFix(); sql != "" && (generated || !full || !t.FullNeedsGeneratedPublished()) {
				fix = "run: " + sql
			} else if sql != "" {
				fix += ", or run the SQL from quadfeed check --fixes"
			}
			faults = append(faults, fmt.Sprintf("%s %s, so publishing it would make its updates and deletes fail: %s", t.Name, why, fix))
		} else if !generated && t.NeedsGeneratedPublished() {
			faults = append(faults, fmt.Sprintf("%s has a generated column in its replica identity, so its updates and deletes would fail in a publication without %s: run the SQL from quadfeed check --fixes", t.Name, PublishGenerated))
		}
	}
	if faults == nil {
		return nil
	}
	return errors.New(strings.Join(faults, "\n"))
}

// Publication is one that exists.
type Publication struct {
	// Generated says that it has PublishGenerated.
	Generated bool
}
