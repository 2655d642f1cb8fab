FROM --platform=$BUILDPLATFORM maven:3.9.11-eclipse-temurin-21 AS libraries
WORKDIR /build
COPY pom.xml .
RUN mvn --batch-mode --quiet org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies \
    -DincludeScope=runtime -Dmdep.prependGroupId -DoutputDirectory=/build/lib

FROM eclipse-temurin:21.0.8_9-jre-alpine
RUN adduser -D -u 10001 -h /fuseki fuseki && mkdir /fuseki/data && chown fuseki:fuseki /fuseki/data
COPY --from=libraries /build/lib /opt/fuseki
COPY config.ttl /fuseki/
USER 10001:10001
WORKDIR /fuseki
ENTRYPOINT ["java", "-Xmx768m", "-cp", "/opt/fuseki/*"]
CMD ["org.apache.jena.fuseki.main.cmds.FusekiMainCmd", "--config", "config.ttl"]
