import it.unibz.inf.ontop.injection.OntopSQLOWLAPIConfiguration;
import it.unibz.inf.ontop.rdf4j.materialization.RDF4JMaterializer;
import java.io.BufferedWriter;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.OutputStreamWriter;
import java.io.Writer;
import java.nio.charset.StandardCharsets;
import org.eclipse.rdf4j.model.Literal;
import org.eclipse.rdf4j.model.Statement;
import org.eclipse.rdf4j.model.Value;
import org.eclipse.rdf4j.model.vocabulary.XSD;
import org.eclipse.rdf4j.query.GraphQueryResult;

/**
 * Prints what Ontop materializes, as N-Quads with quadfeed's escapes.
 * Its arguments are a JDBC URL, a mapping, and perhaps an ontology. PGUSER and PGPASSWORD log in.
 */
public class Ontop {
    public static void main(String[] args) throws Exception {
        OntopSQLOWLAPIConfiguration.Builder<?> builder = OntopSQLOWLAPIConfiguration.defaultBuilder();
        builder.jdbcUrl(args[0]).jdbcUser(System.getenv("PGUSER")).jdbcPassword(System.getenv("PGPASSWORD"));
        if (args[1].endsWith(".obda")) {
            builder.nativeOntopMappingFile(args[1]);
        } else {
            builder.r2rmlMappingFile(args[1]);
        }
        if (args.length > 2) {
            builder.ontologyFile(args[2]);
        }
        try (GraphQueryResult quads = RDF4JMaterializer.defaultMaterializer(builder.build()).materialize().evaluate();
                Writer out = new BufferedWriter(new OutputStreamWriter(new FileOutputStream(FileDescriptor.out), StandardCharsets.UTF_8), 1 << 17)) {
            while (quads.hasNext()) {
                Statement quad = quads.next();
                out.write(term(quad.getSubject()) + term(quad.getPredicate()) + term(quad.getObject()) + term(quad.getContext()) + ".\n");
            }
        }
        System.exit(0);
    }

    private static String term(Value value) {
        if (value == null) {
            return "";
        }
        if (!(value instanceof Literal literal)) {
            return value.isIRI() ? "<" + value + "> " : value + " ";
        }
        String text = literal.getLabel().replace("\\", "\\\\").replace("\"", "\\\"").replace("\n", "\\n").replace("\r", "\\r").replace("\t", "\\t");
        String kind = literal.getLanguage().map(tag -> "@" + tag)
                .orElse(literal.getDatatype().equals(XSD.STRING) ? "" : "^^<" + literal.getDatatype() + ">");
        return '"' + text + '"' + kind + " ";
    }
}
