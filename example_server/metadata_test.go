package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMetadataFileIsObeyed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "metadata.yaml")
	require.NoError(t, os.WriteFile(path, []byte("databases: {docs: {allow: {id: bo}}}"), 0o600))
	s := newServer(t, options{metadata: path}, true)
	assert.Equal(t, 200, s.do("bo", "GET /data/docs/documents").Code)
	assert.Equal(t, 403, s.do("cy", "GET /data/docs/documents").Code)
}
