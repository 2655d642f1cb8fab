FROM --platform=$BUILDPLATFORM golang:1.26.8-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION=dev
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /out/quadfeed ./cmd/quadfeed

# Alpine brings the certificate authorities, and wget for health checks.
FROM alpine:3.22.1
RUN adduser -D -u 10001 -h /var/lib/quadfeed quadfeed
COPY --from=build /out/quadfeed /usr/local/bin/quadfeed
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENV QUADFEED_STATE_DIR=/var/lib/quadfeed
WORKDIR /var/lib/quadfeed
ENTRYPOINT ["quadfeed"]
CMD ["--help"]
