function check_octave_algebra()
%CHECK_OCTAVE_ALGEBRA The class sysmat as algebra, and in the place of a sparse matrix.
rand('seed', 1);
% Random data draw warnings.
warning('off', 'sysmat:warning', 'local');
G = sysmat('geometry', 'parallel', 'image', 9, 'views', 10, 'bins', 11, 'backend', 'cpu');
W = sparse(G);
[w, c, y] = deal(1 + rand(110, 1), 1 + rand(1, 81), 1 + rand(110, 1));
blur = spdiags(ones(110, 1) * [1 2 1] / 4, -1:1, 110, 110);
kernel = spdiags(rand(81, 2), [0 9], 81, 81);
D = spdiags(w, 0, 110, 110);

models = {@(A) blur * A * kernel, @(A) [A; 0.5 * speye(81)], @(A) [A, 2 * A, blur], ...
          @(A) A + blur * A / 2, @(A) A' * D, @(A) diag(w) * A * diag(c), @(A) (D \ A)' * A, ...
          @(A) [[A; kernel]', kernel]', @(A) (A' * A) ^ 2, @(A) cat(1, A, [], A), @(A) 3 * A'};
for i = 1:numel(models)
    [ours, theirs] = deal(models{i}(G), models{i}(W));
    [X, data] = deal(rand(size(theirs, 2), 3), 1 + rand(size(theirs, 1), 1));
    assert(isa(ours, 'sysmat') && isequal(size(ours), size(theirs)));
    expect(ours * X, theirs * X);
    expect(ours' * data, theirs' * data);
    expect(sparse(ours), theirs);
    expect(ours([7 2], 3:end), theirs([7 2], 3:end));
    expect(sysmat.loadobj(saveobj(ours)) * X, theirs * X);
    x = ones(size(theirs, 2), 1);
    for iteration = 1:3
        x = x .* (theirs' * (data ./ max(theirs * x, 1e-30))) ./ max(full(sum(theirs))', 1e-30);
    end
    image = solve(ours, data, 'iterations', 3);
    expect(image(:), x);
end
assert(isequal(size(solve(blur * G * kernel, y)), [9 9]));
expect(sparse(w .* G ./ c), D * W * diag(1 ./ c));
expect(sparse(scale_columns(scale_rows(G, reshape(w, 11, 10)), c)), D * W * diag(c));
assert(~isa(G * eye(81), 'sysmat'));
store([G; kernel], 'stack.smx');
expect(sparse(sysmat('stack.smx')), [W; kernel]);

S = sysmat('geometry', 'spect', 'image', [5 5 3], 'views', 6, 'bins', 7, 'rows', 3, ...
           'orbit-radius', 9, 'collimator', [0.5 0.02], 'mu-map', 0.02 * ones(5, 5, 3));
expect(solve([S; 2 * S], [S; 2 * S] * (3 * ones(75, 1))), 3 * ones(5, 5, 3));

signed = W - sparse(3, 1:81, 0.3, 110, 81);
A = sysmat(signed);
habits = {@(A) norm(A, 1), @(A) norm(A, inf), @(A) norm(A, 'fro'), @abs, @(A) A .^ 2, ...
          @(A) A .* A, @(A) A .* W, @find, @double, @nonzeros, @sign, @spones, @(A) sqrt(abs(A)), ...
          @(A) A ~= 0, @(A) 0.5 < A, @(A) sum(A ~= 0, 2), @(A) any(A, 2), @(A) max(A, [], 2), ...
          @min, @mean, @(A) mean(A, 2), @(A) diag(A' * A), @(A) trace(A' * A), @(A) tril(A * A'), ...
          @(A) A(:), @(A) A([3 250]), @(A) A(end, end - 9:end), @(A) A(y > 1.5, :), ...
          @(A) [A; speye(81)] \ [y; c'], @(A) c / (A' * A + speye(81)), @(A) svds(A, 2), ...
          @(A) kron(A(1:3, :), A), @(A) blkdiag(A, 1), @rows, @columns, @(A) sparse(A - W)};
for i = 1:numel(habits)
    [ours, theirs] = deal(habits{i}(A), habits{i}(signed));
    expect(ours, theirs, func2str(habits{i}));
    assert(~isa(ours, 'sysmat') && (numel(ours) < 200 || issparse(ours) == issparse(theirs)));
end
[i, j, weights] = find(A);
expect(sparse(i, j, weights, 110, 81), signed);
expect([norm(A), normest(A), norm(A - A)], norm(full(signed)) * [1 1 0]);
assert(isequal(G, W) && ~isequal(G, 'defaults') && ~isequal(G, A) && issparse(G) && ~isscalar(G));

refusals = {@() G * blur, '110 x 81.*110 x 110'; @() vertcat(G, blur), '110 x 81.*110 x 110'; ...
            @() horzcat(kernel, G), '81 x 81.*110 x 81'; @() G + G', '110 x 81.*81 x 110'; ...
            @() scale_rows(G, c), '81 factors.*110 rows'; @() G + 1, 'dense'; ...
            @() subsasgn(G, substruct('()', {1, 1}), 2), 'cannot be changed'};
for attempt = refusals'
    message = '';
    try
        result = attempt{1}(); %#ok<NASGU>
    catch failure
        message = failure.message;
    end
    assert(~isempty(regexp(message, attempt{2}, 'once')), 'expected %s, not "%s"', attempt{2}, message);
end
disp('all is well');
end

function expect(ours, theirs, what)
if nargin < 3
    what = 'a result';
end
assert(isequal(size(ours), size(theirs)), '%s has the wrong size', what);
[ours, theirs] = deal(double(full(ours(:))), double(full(theirs(:))));
assert(norm(ours - theirs) <= 1e-4 * norm(theirs), '%s differs from the sparse matrix''s', what);
end
