openapi: 3.0.3
info:
  title: Headgate link-state controller
  version: "1"
  description: >-
    Steers a BGP fabric by alternate topologies. Under mutual TLS every role may read and make dry runs,
    and only operator and controller may change anything. An unknown query parameter or key is refused.
paths:
  /lsdb:
    get:
      operationId: getLSDB
      summary: The discovered graph and prefixes
      responses:
        "200":
          description: The database as it is now
          content: {application/json: {schema: {$ref: "#/components/schemas/LSDB"}}}
        default: &refused {$ref: "#/components/responses/Refusal"}
  /lsdb/scenario:
    get:
      operationId: getScenario
      summary: The discovered graph as a file for the planner and the lab
      responses:
        "200":
          description: A scenario that has only a topology
          content: {application/yaml: {schema: {type: object}}}
        default: *refused
  /topologies/:
    get:
      operationId: listTopologies
      summary: Every alternate topology, and the mappings that lead to it
      responses:
        "200":
          description: The topologies, by name
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [topologies]
                properties:
                  topologies:
                    type: array
                    items:
                      type: object
                      additionalProperties: false
                      required: [name, overrides, mapped]
                      properties:
                        name: &name {$ref: "#/components/schemas/Name"}
                        overrides: &overrides {type: array, items: {$ref: "#/components/schemas/Override"}}
                        mapped: &strings {type: array, items: {type: string}}
        default: *refused
    post:
      operationId: createTopology
      summary: Create a topology, which has to have a name
      parameters: [{$ref: "#/components/parameters/DryRun"}]
      requestBody: {$ref: "#/components/requestBodies/Topology"}
      responses:
        "200": &written {$ref: "#/components/responses/Written"}
        "201": *written
        default: *refused
  /topologies/{name}:
    parameters: [{name: name, in: path, required: true, schema: {type: string}}]
    get:
      operationId: getTopology
      summary: One topology
      parameters: &reading [{$ref: "#/components/parameters/IfNoneMatch"}]
      responses:
        "200":
          description: The topology
          headers: &tagged {ETag: {required: true, schema: {type: string}}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Topology"}}}
        "304": &unchanged {description: The document has the tag of If-None-Match}
        default: *refused
    put:
      operationId: putTopology
      summary: Replace or create a topology
      parameters: &writing
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
      requestBody: {$ref: "#/components/requestBodies/Topology"}
      responses: {"200": *written, "201": *written, default: *refused}
    delete:
      operationId: deleteTopology
      summary: Delete a topology that no mapping leads to
      parameters: *writing
      responses: {"200": *written, default: *refused}
  /mappings/{family}:
    parameters: [{name: family, in: path, required: true, schema: {$ref: "#/components/schemas/Family"}}]
    get:
      operationId: getMappings
      summary: Which prefixes follow which topology
      parameters: *reading
      responses:
        "200":
          description: The mappings of the family
          headers: *tagged
          content: &mappings {application/json: {schema: {$ref: "#/components/schemas/Mappings"}}}
        "304": *unchanged
        default: *refused
    put:
      operationId: putMappings
      summary: Replace the mappings of a family
      parameters: *writing
      requestBody: {required: true, content: *mappings}
      responses: {"200": *written, default: *refused}
  /routes/{vertex}:
    get:
      operationId: getRoutes
      summary: The routes that a vertex has, or is being given
      parameters: [{name: vertex, in: path, required: true, schema: {type: string}}]
      responses:
        "200":
          description: The routes by prefix, without the vertex's own
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [routes]
                properties:
                  routes: {type: object, additionalProperties: {$ref: "#/components/schemas/Route"}}
        default: *refused
  /status:
    get:
      operationId: getStatus
      summary: Whether a change has taken effect
      parameters:
        - {name: revision, in: query, description: The one that in_effect is about; the latest by default, schema: {type: integer, minimum: 1}}
        - {name: wait, in: query, description: "Answer once it is in effect, or after this time of at most 10m", schema: {type: string, example: 30s}}
      responses:
        "200":
          description: The status of this controller
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: *refused
  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics
      responses:
        "200": {description: The metrics, content: {text/plain: {schema: {type: string}}}}
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process is alive
      responses:
        "200": {description: It is, content: {text/plain: {schema: {type: string}}}}
  /openapi.yaml:
    get:
      operationId: getDescription
      summary: This description
      responses:
        "200": {description: The description, content: {application/yaml: {schema: {type: object}}}}
        default: *refused
components:
  parameters:
    DryRun:
      {name: dry-run, in: query, description: Tell which routes would change and change nothing, allowEmptyValue: true, schema: {type: boolean}}
    IfMatch:
      {name: If-Match, in: header, description: "The document's ETag, or *. It is needed wherever the document exists, but for a dry run.", schema: {type: string}}
    IfNoneMatch:
      {name: If-None-Match, in: header, schema: {type: string}}
  requestBodies:
    Topology:
      required: true
      content: {application/json: {schema: {$ref: "#/components/schemas/Topology"}}}
  responses:
    Written:
      description: The change is stored, or was tried. A new topology gives 201.
      headers:
        ETag: {description: That of the stored document, schema: {type: string}}
        Location: {description: Where a new topology is, schema: {type: string}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
    Refusal:
      description: >-
        400 a malformed request; 403 the role may not; 404 no such document; 409 the topology exists, or is in use;
        412 the document has changed; 413 too large; 422 the document names what does not exist, or is out of range;
        428 If-Match is missing; 503 etcd does not answer, or there are no routes yet.
      content:
        application/json:
          schema: {type: object, additionalProperties: false, required: [error], properties: {error: {type: string}}}
  schemas:
    Name: {type: string, pattern: "^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$"}
    Family: {type: string, enum: [ipv4, ipv6]}
    Override:
      description: An edge (a and b) with a metric, overload or both; or a vertex with overload
      type: object
      additionalProperties: false
      properties:
        a: *name
        b: *name
        vertex: *name
        metric: {type: integer, format: int64, minimum: 1, maximum: 4294967295}
        overload: {type: boolean, description: Use it only where no other way is left}
    Topology:
      type: object
      additionalProperties: false
      required: [overrides]
      properties: {name: *name, overrides: *overrides}
    Mappings:
      type: object
      additionalProperties: false
      required: [mappings]
      properties:
        mappings:
          description: A topology, or default, for each prefix. A discovered prefix follows the longest that covers it, or else default.
          type: object
          additionalProperties: *name
    Route:
      type: object
      additionalProperties: false
      required: [next, injected]
      properties:
        next: {type: array, items: *name}
        shares: {type: array, items: {type: number}, description: Each next vertex's part of the traffic; left out where they are equal}
        injected: {type: boolean, description: False where plain BGP is left to find it}
    Outcome:
      type: object
      additionalProperties: false
      required: [revision]
      properties:
        revision: {type: integer, description: The one that holds the change; after a dry run the one that it was tried on}
        warnings: *strings
        dry_run:
          type: object
          additionalProperties: false
          required: [routes, waves, changes]
          properties:
            routes: {type: integer}
            waves: {type: integer}
            changes:
              description: The first 10,000
              type: array
              items:
                type: object
                additionalProperties: false
                required: [wave, vertex, prefix, from, to]
                properties:
                  wave: {type: integer}
                  vertex: *name
                  prefix: {type: string}
                  from: {$ref: "#/components/schemas/Route"}
                  to: {$ref: "#/components/schemas/Route"}
    LSDB:
      type: object
      additionalProperties: false
      required: [vertices, edges]
      properties:
        vertices:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, asn, devices, prefixes]
            properties:
              name: *name
              asn: {type: integer, format: int64}
              devices: {type: array, items: *name}
              prefixes: {type: object, additionalProperties: *name, description: The topology that each follows}
        edges:
          description: One for each pair of linked devices, in each family
          type: array
          items:
            type: object
            additionalProperties: false
            required: [a, b, devices, family, state]
            properties:
              a: *name
              b: *name
              devices: {type: array, items: *name, minItems: 2, maxItems: 2}
              family: {$ref: "#/components/schemas/Family"}
              state: {type: string, enum: [up, one-way, unknown, down]}
              capacity: {type: string, example: 400G}
              drained: {type: boolean, description: A router has marked it for graceful shutdown}
    Status:
      type: object
      additionalProperties: false
      required: [controller, mode, revision, in_effect, phase, applied_revision, controllers, devices]
      properties:
        controller: *name
        mode: {type: string, enum: [full, delta]}
        revision: {type: integer}
        changed_by: {type: string}
        changed_at: &time {type: string, format: date-time}
        in_effect: {type: boolean, description: Every device that has a session has confirmed its routes for the revision and for the graph as it is}
        phase: {type: string, enum: [discovering, waiting, programming, settled]}
        applied_revision: {type: integer}
        wave: {type: integer}
        waves: {type: integer}
        last_change:
          type: object
          additionalProperties: false
          required: [at, routes, waves, seconds]
          properties: {at: *time, routes: {type: integer}, waves: {type: integer}, seconds: {type: number}}
        unconfirmed: {type: array, items: *name, description: The devices that owe a receipt}
        warnings: *strings
        controllers:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, api, local_pref, steering, applied_revision]
            properties:
              name: *name
              api: {type: string}
              local_pref: {type: integer, format: int64}
              steering: {type: boolean}
              applied_revision: {type: integer}
        devices:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, up, since, add_path, wanted, pending, refused, announced, withdrawn]
            properties:
              name: *name
              up: {type: boolean}
              since: *time
              last_error: {type: string}
              add_path: {type: boolean}
              wanted: {type: integer, description: "Injected prefixes, with the beacons and receipts"}
              pending: {type: integer}
              refused: {type: integer}
              announced: {type: integer}
              withdrawn: {type: integer}
